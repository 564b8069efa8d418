/* Every target, briefly and always alike: its seeds, mutants of them, and the inputs that once
 * found a bug. The input that is running is kept in PROGRAM.input, for when it ends the program. */
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/fuzz/mutator.h"
#include "tests/fuzz/target.h"
#include "tests/support/cmocka.h"

#define REGRESSIONS "tests/fuzz/regressions"
#define INPUT_SIZE_MAX (64 * KIB)

struct plan {
    const struct fuzz_target *target;
    size_t mutant_count;
};

static char kept_path[PATH_MAX];

static void run_input(const struct fuzz_target *target, struct slice input)
{
    FILE *kept = fopen(kept_path, "wbe");
    assert_non_null(kept);
    assert_int_equal(fwrite(input.data, 1, input.size, kept), input.size);
    fclose(kept);

    /* With no room to spare, so that a read past the end is seen. */
    uint8_t *exact = malloc(input.size);
    assert_non_null(exact);
    slice_copy(exact, input);
    fuzz_run(target, slice_of(exact, input.size));
    free(exact);
    unlink(kept_path);
}

static void run_regressions(const struct fuzz_target *target)
{
    char pattern[PATH_MAX];
    glob_t found = {0};
    struct buffer input = {0};
    assert_int_equal(access(REGRESSIONS, R_OK), 0);
    snprintf(pattern, sizeof pattern, REGRESSIONS "/%s-*", target->name);
    glob(pattern, 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        FILE *file = fopen(found.gl_pathv[i], "rbe");
        assert_non_null(file);
        input.size = fread(buffer_reserve(&input, INPUT_SIZE_MAX), 1, INPUT_SIZE_MAX, file);
        assert_true(feof(file));
        fclose(file);
        run_input(target, buffer_slice(&input));
    }
    globfree(&found);
    buffer_free(&input);
}

static void survives_bad_input(void **state)
{
    const struct plan *plan = *state;
    struct fuzz_seeds seeds = {0};
    fuzz_make_seeds(plan->target, &seeds);
    assert_true(seeds.count > 0);
    for (size_t i = 0; i < seeds.count; i++)
        run_input(plan->target, buffer_slice(&seeds.inputs[i]));
    run_regressions(plan->target);

    struct buffer mutant = {0};
    uint64_t random = 1;
    for (size_t i = 0; i < plan->mutant_count; i++) {
        mutant.size = 0;
        buffer_append(&mutant, buffer_slice(&seeds.inputs[i % seeds.count]));
        mutant.size = mutate(mutant.data, mutant.size, mutant.capacity, &random);
        run_input(plan->target, buffer_slice(&mutant));
    }
    buffer_free(&mutant);
    fuzz_free_seeds(&seeds);
}

#define TARGET_TEST(target, count)                                              \
    {                                                                           \
        .name = #target "_survives_bad_input", .test_func = survives_bad_input, \
        .initial_state = &(struct plan){&fuzz_##target, count},                 \
    }

int main(int count, char **words)
{
    (void)count;
    snprintf(kept_path, sizeof kept_path, "%s.input", words[0]);
    const struct CMUnitTest tests[] = {
        TARGET_TEST(protocol, 500),  TARGET_TEST(chain, 400), TARGET_TEST(queue, 300),
        TARGET_TEST(pages, 600),     TARGET_TEST(view, 2000), TARGET_TEST(backup, 400),
        TARGET_TEST(settings, 3000),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The runs that a changed page turns into. */
#include "client/lib/region_diff.h"
#include "common/base/random.h"
#include "tests/support/cmocka.h"

#define PAGE_SIZE (4 * KIB)

static _Alignas(PAGE_SIZE) uint8_t page[PAGE_SIZE];

/* Applies the page's diff to its twin, and returns how many bytes that carried. */
static size_t mend(uint8_t *twin, size_t size)
{
    struct region_diff diff = {0};
    region_diff_page(&diff, page, twin, size);
    size_t measured_size = diff.needed_size;
    assert_int_equal(diff.runs.size, 0);
    diff = (struct region_diff){0};
    buffer_reserve(&diff.runs, measured_size);
    region_diff_page(&diff, page, twin, size);
    assert_int_equal(diff.runs.size, measured_size);
    assert_true(diff.cost <= PAGE_SIZE / REGION_CHUNK_SIZE * (REGION_CHUNK_SIZE + REGION_RUN_COST));

    size_t carried_size = 0;
    for (struct reader reader = reader_of(buffer_slice(&diff.runs)); reader.rest.size;) {
        struct region_run run;
        assert_true(region_run_read(&reader, &run));
        assert_true(region_run_is_within(run, (uintptr_t)page, size));
        slice_copy(twin + (run.address - (uintptr_t)page), run.bytes);
        carried_size += run.bytes.size;
    }
    buffer_free(&diff.runs);
    assert_memory_equal(twin, page, size);
    return carried_size;
}

TEST(only_changed_bytes_and_short_gaps_are_carried)
{
    uint8_t twin[PAGE_SIZE] = {0};
    assert_int_equal(mend(twin, PAGE_SIZE), 0);
    page[0] = page[101] = page[1023] = page[1024] = page[PAGE_SIZE - 1] = 1;
    assert_int_equal(mend(twin, PAGE_SIZE), 5);
    page[200] = page[210] = 1;
    assert_int_equal(mend(twin, PAGE_SIZE), 11);
    page[300] = page[301] = 1;
    assert_int_equal(mend(twin, 301), 1);
}

TEST(random_changes_of_any_density_are_carried)
{
    uint8_t twin[PAGE_SIZE];
    uint64_t seed = 1;
    for (size_t round = 0; round < 2000; round++) {
        memcpy(twin, page, PAGE_SIZE);
        for (size_t count = (size_t)1 << random_below(&seed, 12); count; count--)
            page[random_below(&seed, PAGE_SIZE)]++;
        mend(twin, round % 2 ? PAGE_SIZE : 1 + random_below(&seed, PAGE_SIZE));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_changed_bytes_and_short_gaps_are_carried),
        cmocka_unit_test(random_changes_of_any_density_are_carried),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

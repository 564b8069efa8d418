/* The way in for libFuzzer, which leaves flags with two dashes alone:
 *
 *   main --list
 *   main --target=NAME [--seeds=DIRECTORY] [libFuzzer's flags] [DIRECTORY or FILE]... */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/fuzz/mutator.h"
#include "tests/fuzz/target.h"

int LLVMFuzzerInitialize(const int *count, char ***words);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t capacity);

static const struct fuzz_target *chosen;

/* What follows `flag` in the word that begins with it, or NULL. */
static const char *find_flag(char **words, const char *flag)
{
    for (; *words; words++)
        if (strncmp(*words, flag, strlen(flag)) == 0)
            return *words + strlen(flag);
    return NULL;
}

static void write_seeds(const char *directory)
{
    struct fuzz_seeds seeds = {0};
    fuzz_make_seeds(chosen, &seeds);
    for (size_t i = 0; i < seeds.count; i++) {
        const struct buffer *seed = &seeds.inputs[i];
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/seed-%zu", directory, i);
        FILE *file = fopen(path, "wbe");
        if (!file || fwrite(seed->data, 1, seed->size, file) != seed->size || fclose(file) != 0) {
            perror(path);
            exit(1);
        }
    }
    fuzz_free_seeds(&seeds);
}

int LLVMFuzzerInitialize(const int *count, char ***words)
{
    (void)count;
    const char *name = find_flag(*words, "--target=");
    for (size_t i = 0; name && fuzz_targets[i]; i++)
        if (strcmp(name, fuzz_targets[i]->name) == 0)
            chosen = fuzz_targets[i];
    if (!chosen) {
        bool lists = find_flag(*words, "--list") != NULL;
        if (!lists)
            fputs("Name one of these targets:\n", stderr);
        for (size_t i = 0; fuzz_targets[i]; i++)
            fprintf(lists ? stdout : stderr, "%s\n", fuzz_targets[i]->name);
        exit(lists ? 0 : 2);
    }
    const char *directory = find_flag(*words, "--seeds=");
    if (directory)
        write_seeds(directory);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_run(chosen, slice_of(data, size));
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    uint64_t random = seed;
    return size && seed % 2 ? mutate(data, size, capacity, &random)
                            : LLVMFuzzerMutate(data, size, capacity);
}

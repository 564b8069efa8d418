#include "tests/fuzz/target.h"

const struct fuzz_target *const fuzz_targets[] = {
    &fuzz_protocol, &fuzz_chain,  &fuzz_queue,    &fuzz_pages,
    &fuzz_view,     &fuzz_backup, &fuzz_settings, NULL,
};

static bool keeps_checksums;

/* The linker sends every call of checksum() here. */
uint64_t real_checksum(struct slice bytes, uint64_t seed) __asm__("__real_checksum");
uint64_t wrap_checksum(struct slice bytes, uint64_t seed) __asm__("__wrap_checksum");

uint64_t wrap_checksum(struct slice bytes, uint64_t seed)
{
    if (keeps_checksums)
        return real_checksum(bytes, seed);
    /* The sanitizer still gets to see whether the bytes exist. */
    (void)real_checksum(slice_of(bytes.data, min_u64(bytes.size, 1)), seed);
    if (bytes.size)
        (void)real_checksum(slice_of(bytes.data + bytes.size - 1, 1), seed);
    return 0;
}

void fuzz_run(const struct fuzz_target *target, struct slice input)
{
    struct reader reader = reader_of(input);
    keeps_checksums = target->keeps_checksums;
    target->run(&reader);
}

void fuzz_make_seeds(const struct fuzz_target *target, struct fuzz_seeds *seeds)
{
    keeps_checksums = target->keeps_checksums;
    target->make_seeds(seeds);
}

void fuzz_free_seeds(struct fuzz_seeds *seeds)
{
    while (seeds->count)
        buffer_free(&seeds->inputs[--seeds->count]);
}

struct buffer *fuzz_new_seed(struct fuzz_seeds *seeds)
{
    INVARIANT(seeds->count < FUZZ_SEEDS_MAX);
    return &seeds->inputs[seeds->count++];
}

void fuzz_append_piece(struct buffer *seed, struct slice bytes)
{
    INVARIANT(bytes.size <= UINT16_MAX);
    append_u16(seed, (uint16_t)bytes.size);
    buffer_append(seed, bytes);
}

struct slice fuzz_read_piece(struct reader *input)
{
    size_t size = read_u16(input);
    return read_bytes(input, min_u64(size, input->rest.size));
}

bool fuzz_check(bool succeeded, struct error *error)
{
    bool failure_is_explained = succeeded || (error->kind != ERROR_NONE && error->text[0]);
    INVARIANT(failure_is_explained);
    error->kind = ERROR_NONE;
    error->text[0] = '\0';
    return succeeded;
}

/* A fuzz target: a function that gives one input to the product, and the seeds that inputs are bred
 * from. A run depends on nothing but its input, and keeps nothing. A finding is a crash, a hang, a
 * leak, a huge allocation or a broken INVARIANT, the product's or the target's. One thread. */
#pragma once

#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/base/numbers.h"

#define FUZZ_SEEDS_MAX 32

/* A zeroed struct is empty. */
struct fuzz_seeds {
    size_t count;
    struct buffer inputs[FUZZ_SEEDS_MAX];
};

struct fuzz_target {
    const char *name;
    void (*run)(struct reader *input);
    void (*make_seeds)(struct fuzz_seeds *seeds);
    bool keeps_checksums; /* for the others every checksum is 0, so that a mutant passes it */
};

extern const struct fuzz_target fuzz_backup, fuzz_chain, fuzz_pages, fuzz_protocol, fuzz_queue,
    fuzz_settings, fuzz_view;

/* Ends with NULL. */
extern const struct fuzz_target *const fuzz_targets[];

void fuzz_run(const struct fuzz_target *target, struct slice input);
void fuzz_make_seeds(const struct fuzz_target *target, struct fuzz_seeds *seeds);
void fuzz_free_seeds(struct fuzz_seeds *seeds);

/* --- For targets --- */

/* An empty seed, to be filled in. */
struct buffer *fuzz_new_seed(struct fuzz_seeds *seeds);

/* A piece is a 16-bit size and that many bytes, or as many as are left. */
void fuzz_append_piece(struct buffer *seed, struct slice bytes);
struct slice fuzz_read_piece(struct reader *input);

/* Returns `succeeded`. A failure must have filled in the error, which is cleared for the next. */
bool fuzz_check(bool succeeded, struct error *error);

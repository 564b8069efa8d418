/* Keys hash to stripes. A stripe holds the mark that the reply rule needs, and a latch that stands
 * in for a lock while a transaction on one key runs, so that the usual command meets no mutex.
 *
 * A stripe's mark is at or after the newest commit to any of its keys. A latch is taken only while
 * the stripe has no lock and there is no range lock at all, and is let go within the batch: whoever
 * waits for one waits for a running thread. Any thread. */
#pragma once

#include <stdatomic.h>

#include "node/queue/log_buffer.h"
#include "node/txn/effects.h"

#define STRIPE_BITS 14

struct stripe {
    _Atomic uint64_t state; /* a version above the count of locks; an odd version is the latch */
    _Atomic uint64_t mark_lsn;
};

struct stripes {
    uint64_t seed;
    atomic_size_t worker_count;
    _Alignas(CACHE_LINE) atomic_size_t range_count;
    _Alignas(CACHE_LINE) _Atomic uint64_t delete_lsn; /* the mark of every gap */
    struct {
        _Alignas(CACHE_LINE) _Atomic uint64_t turn; /* odd while it has or seeks a latch */
    } workers[LOG_WRITERS_MAX];
    struct stripe stripes[1 << STRIPE_BITS];
};

struct hashed_key {
    struct store_key key;
    uint64_t hash;
};

static inline bool key_equal(struct store_key a, struct store_key b)
{
    return a.tree == b.tree && slice_equal(a.bytes, b.bytes);
}

/* Release with free(). */
struct stripes *stripes_new(uint64_t seed);

/* Lets the worker with this number take latches. One call at a time. */
void stripes_add_worker(struct stripes *stripes, size_t worker);

struct hashed_key stripes_hash(const struct stripes *stripes, struct store_key key);

static inline struct stripe *stripe_of(struct stripes *stripes, uint64_t hash)
{
    return &stripes->stripes[hash >> (64 - STRIPE_BITS)];
}

/* --- Marks --- */

/* Notes a committed effect on the key with this hash, before its lock or latch goes. */
void stripes_mark(struct stripes *stripes, uint64_t hash, enum effect_kind kind, uint64_t lsn);

/* The same for every key and gap. */
void stripes_mark_all(struct stripes *stripes, uint64_t lsn);

/* For a state that is durable on the whole chain. No other thread is at work. */
void stripes_clear_marks(struct stripes *stripes);

/* --- Reading with neither lock nor latch --- */

/* False if the stripe has locks. A read between these two calls saw only committed data, and the
 * right mark, if both say true. */
bool stripe_begin_read(const struct stripe *stripe, uint64_t *state);

static inline bool stripe_end_read(const struct stripe *stripe, uint64_t state)
{
    return stripe->state == state;
}

/* --- Latches. A worker has one at a time. --- */

/* False if a lock may be in the way, so that the lock table must decide. */
bool stripes_latch(struct stripes *stripes, size_t worker, struct stripe *stripe);
void stripes_unlatch(struct stripes *stripes, size_t worker, struct stripe *stripe);

/* --- For the lock table: count a lock, wait out the latch that came before it, then use it. --- */

void stripe_add_lock(struct stripe *stripe);
void stripe_await_latch(const struct stripe *stripe);
void stripe_remove_lock(struct stripe *stripe);

void stripes_add_range(struct stripes *stripes);
void stripes_await_latches(const struct stripes *stripes);
void stripes_remove_range(struct stripes *stripes);

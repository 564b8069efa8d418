#include "node/txn/stripes.h"

#include "common/base/checksum.h"
#include "common/base/memory.h"
#include "node/txn/spin.h"

#define LATCH ((uint64_t)1 << 32)
#define LOCK_COUNT_MASK (LATCH - 1)

struct stripes *stripes_new(uint64_t seed)
{
    struct stripes *stripes = allocate(sizeof *stripes);
    stripes->seed = seed;
    return stripes;
}

void stripes_add_worker(struct stripes *stripes, size_t worker)
{
    stripes->worker_count = max_u64(stripes->worker_count, worker + 1);
}

struct hashed_key stripes_hash(const struct stripes *stripes, struct store_key key)
{
    return (struct hashed_key){key, checksum(key.bytes, stripes->seed + key.tree)};
}

static void raise_to(_Atomic uint64_t *mark, uint64_t lsn)
{
    uint64_t seen = *mark;
    while (seen < lsn && !atomic_compare_exchange_weak(mark, &seen, lsn)) {
    }
}

void stripes_mark(struct stripes *stripes, uint64_t hash, enum effect_kind kind, uint64_t lsn)
{
    raise_to(&stripe_of(stripes, hash)->mark_lsn, lsn);
    if (kind == EFFECT_DELETE)
        raise_to(&stripes->delete_lsn, lsn);
}

void stripes_mark_all(struct stripes *stripes, uint64_t lsn)
{
    raise_to(&stripes->delete_lsn, lsn);
    for (size_t i = 0; i < COUNT_OF(stripes->stripes); i++)
        raise_to(&stripes->stripes[i].mark_lsn, lsn);
}

void stripes_clear_marks(struct stripes *stripes)
{
    stripes->delete_lsn = 0;
    for (size_t i = 0; i < COUNT_OF(stripes->stripes); i++)
        atomic_store_explicit(&stripes->stripes[i].mark_lsn, 0, memory_order_relaxed);
}

static uint64_t unlatched_state(const struct stripe *stripe)
{
    uint64_t state;
    for (unsigned spins = 0; (state = stripe->state) & LATCH;)
        spin_wait(&spins);
    return state;
}

bool stripe_begin_read(const struct stripe *stripe, uint64_t *state)
{
    *state = unlatched_state(stripe);
    return !(*state & LOCK_COUNT_MASK);
}

static void end_turn(_Atomic uint64_t *turn)
{
    atomic_store_explicit(turn, atomic_load_explicit(turn, memory_order_relaxed) + 1,
                          memory_order_release);
}

bool stripes_latch(struct stripes *stripes, size_t worker, struct stripe *stripe)
{
    /* A scan counts its range and then reads the turns; this starts its turn and then reads the
     * count. So at least one of the two sees the other. */
    _Atomic uint64_t *turn = &stripes->workers[worker].turn;
    atomic_fetch_add(turn, 1);
    uint64_t state;
    while (stripes->range_count == 0 && stripe_begin_read(stripe, &state))
        if (atomic_compare_exchange_weak(&stripe->state, &state, state + LATCH))
            return true;
    end_turn(turn);
    return false;
}

void stripes_unlatch(struct stripes *stripes, size_t worker, struct stripe *stripe)
{
    atomic_fetch_add(&stripe->state, LATCH);
    end_turn(&stripes->workers[worker].turn);
}

void stripe_add_lock(struct stripe *stripe)
{
    atomic_fetch_add(&stripe->state, 1);
}

void stripe_await_latch(const struct stripe *stripe)
{
    unlatched_state(stripe);
}

void stripe_remove_lock(struct stripe *stripe)
{
    /* The version moves on, for a reader that missed the whole life of this lock. */
    atomic_fetch_add(&stripe->state, 2 * LATCH - 1);
}

void stripes_add_range(struct stripes *stripes)
{
    atomic_fetch_add(&stripes->range_count, 1);
}

void stripes_await_latches(const struct stripes *stripes)
{
    for (size_t i = 0, count = stripes->worker_count; i < count; i++) {
        uint64_t turn = stripes->workers[i].turn;
        for (unsigned spins = 0; turn % 2 == 1 && stripes->workers[i].turn == turn;)
            spin_wait(&spins);
    }
}

void stripes_remove_range(struct stripes *stripes)
{
    atomic_fetch_sub(&stripes->range_count, 1);
}

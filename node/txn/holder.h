/* A transaction's state, and its passage from begin to end: what it holds, how it is admitted to a
 * key, and how it lets go. txn.c runs reads and writes on it, and commit.c commits it.
 *
 * A transaction that holds anything but a latch has a ticket and is on its worker's list, which is
 * how the main loop finds it. Calls come from inside the gate, unless they say otherwise. */
#pragma once

#include "node/txn/intents.h"
#include "node/txn/worker.h"

struct txn {
    _Alignas(CACHE_LINE) struct txn_worker *worker;
    struct core *core;
    unsigned flags;
    enum txn_result state; /* TXN_OK while it is open; else what further calls say */
    bool logged;
    uint64_t observed_lsn;
    struct buffer effects;  /* the record to be */
    struct intent *intents; /* none with TXN_WRITES_LAST */
    size_t steps;           /* for health_step */

    /* For TXN_ONE_KEY. */
    bool latched;
    bool peeked; /* it read its key holding nothing, and `observed_lsn` was the mark */
    bool wary;   /* a peek went stale, so the next attempt holds its key from the start */

    struct lock_owner owner;
    struct list link;
    char error[120];
};

/* Gives it a ticket if it has none. */
void holder_join(struct txn *txn);

/* Secures the key, by latch if it can and else by lock; the engine leads. `has_intent` gets the
 * lock's flag, if it took a lock. */
enum txn_result holder_admit(struct txn *txn, struct hashed_key key, enum lock_mode mode,
                             bool **has_intent);

/* TXN_TOO_LARGE if its locks and images, with `extra_size` more, would pass their limit. */
enum txn_result holder_check_memory(struct txn *txn, size_t extra_size);

/* Refuses one call, and leaves the transaction open. Returns `result`. */
enum txn_result holder_decline(struct txn *txn, enum txn_result result, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Rolls back after a refused lock. Returns TXN_CONFLICT or TXN_WAIT. */
enum txn_result holder_give_way(struct txn *txn);

/* Rolls back and releases everything. Returns `result`, which further calls will also say. */
enum txn_result holder_end(struct txn *txn, enum txn_result result);

/* The same, after the store said STORE_FAILED. */
enum txn_result holder_fail(struct txn *txn);

/* Ends a transaction whose effects are in the log up to `lsn`, in the trees, and marked. */
void holder_end_committed(struct txn *txn, uint64_t lsn);

/* --- All transactions, from the main loop with the gate closed --- */

void holders_abort_all(struct core *core);
bool holders_have_intents(struct core *core);

/* Rolls back those that have intents, as if they had lost a lock race. */
void holders_abort_writers(struct core *core);
void holders_freeze_intents(struct core *core, struct frozen_intents *frozen);

/* One thread's way into the engine: its place at the gate, its place in the log buffer, and its
 * open transactions. It serves that thread, and whoever has the gate closed. */
#pragma once

#include "node/txn/core.h"

struct txn_worker {
    _Alignas(CACHE_LINE) struct core *core;
    struct store_worker *store;
    struct log_writer *writer;
    size_t number;
    bool inside;           /* the gate */
    struct stripe *latch;  /* of its running one-key transaction */
    struct list in_line;   /* its transactions that have a ticket */
    struct buffer scratch; /* for the length of one call */
    struct list link;      /* among the core's workers */
};

/* NULL if there are too many. txn_worker_free frees it. */
struct txn_worker *worker_new(struct core *core);

/* Gives the record the next place in the log, and says where it ends. False if there is no room
 * now. The engine leads. */
bool worker_log(struct txn_worker *worker, const struct body *body, uint64_t *lsn);

/* TXN_OK if the engine may log; else TXN_FAILED or TXN_NOT_HEAD. */
static inline enum txn_result worker_check_leader(const struct txn_worker *worker)
{
    if (health_failure(&worker->core->health))
        return TXN_FAILED;
    return worker->core->leading ? TXN_OK : TXN_NOT_HEAD;
}

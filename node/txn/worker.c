#include "node/txn/worker.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct txn_worker *worker_new(struct core *core)
{
    struct log_writer *writer = log_writer_new(core->log);
    if (!writer)
        return NULL;
    struct store_worker *store = store_worker_new(core->store);
    if (!store) {
        log_writer_free(writer);
        return NULL;
    }
    struct txn_worker *worker = allocate(sizeof *worker);
    worker->core = core;
    worker->store = store;
    worker->writer = writer;
    worker->number = (size_t)(writer - core->log->writers);
    list_init(&worker->in_line);

    pthread_mutex_lock(&core->workers_mutex);
    stripes_add_worker(core->stripes, worker->number);
    list_append(&core->workers, &worker->link);
    pthread_mutex_unlock(&core->workers_mutex);
    return worker;
}

void txn_worker_free(struct txn_worker *worker)
{
    if (!worker)
        return;
    pthread_mutex_lock(&worker->core->workers_mutex);
    INVARIANT(!worker->inside && list_empty(&worker->in_line));
    list_remove(&worker->link);
    pthread_mutex_unlock(&worker->core->workers_mutex);
    store_worker_free(worker->store);
    log_writer_free(worker->writer);
    buffer_free(&worker->scratch);
    free(worker);
}

void txn_enter(struct txn_worker *worker)
{
    INVARIANT(!worker->inside);
    store_enter(worker->store);
    worker->inside = true;
}

void txn_leave(struct txn_worker *worker)
{
    INVARIANT(worker->inside && !worker->latch);
    worker->inside = false;
    store_leave(worker->store);
}

void txn_prefetch(struct txn_worker *worker, const struct store_key *keys, size_t count)
{
    /* The trees' pages push the stripes out of the nearer caches, and a miss costs more than
     * hashing the key twice. */
    struct stripes *stripes = worker->core->stripes;
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(stripe_of(stripes, stripes_hash(stripes, keys[i]).hash));
    store_prefetch(worker->store, keys, count);
}

bool worker_log(struct txn_worker *worker, const struct body *body, uint64_t *lsn)
{
    struct log_buffer *log = worker->core->log;
    struct log_slot slot;
    if (!log_reserve(log, worker->writer, body_size(body), &slot))
        return false;
    body_encode(body, slot.body);
    log_release(log, worker->writer, &slot);
    *lsn = slot.end_lsn;
    return true;
}

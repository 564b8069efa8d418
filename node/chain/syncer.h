/* Syncs the queue in the background: on demand, when much is unsynced, and at the persist interval.
 * One sync runs at a time and covers all that was written before it, so commits share syncs without
 * any waiting for a timer. Main loop only. */
#pragma once

#include "common/seam/runtime.h"
#include "node/queue/queue.h"

struct syncer {
    struct runtime *runtime;
    struct queue *queue;
    uint64_t interval_ms;
    void (*synced)(void *context, uint64_t lsn, const struct error *failure);
    void *context;

    uint64_t written_lsn;
    uint64_t synced_lsn;
    uint64_t marked_lsn; /* the queue's mark, once that is durable */
    bool interval_running;
    bool interval_over;
    struct task *timer;
    struct lane *lane;

    uint64_t started_ns; /* 0 while no sync runs */
    struct job job;
    uint64_t job_lsn;
    uint64_t job_mark_lsn;
    struct error job_error;
};

/* The caller has set the fields up to `context`. The queue is synced up to `lsn`. */
void syncer_start(struct syncer *syncer, uint64_t lsn);

/* Waits for a sync in progress, whose failure the queue remembers. Harmless if not started. */
void syncer_stop(struct syncer *syncer);

void syncer_update(struct syncer *syncer, uint64_t written_lsn, uint64_t wanted_lsn);

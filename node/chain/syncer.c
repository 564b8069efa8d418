#include "node/chain/syncer.h"

#include "common/base/numbers.h"

static void sync_queue(void *context)
{
    struct syncer *syncer = context;
    queue_sync(syncer->queue, syncer->job_mark_lsn, &syncer->job_error);
}

static void finish_sync(void *context)
{
    struct syncer *syncer = context;
    bool failed = syncer->job_error.kind != ERROR_NONE;
    syncer->started_ns = 0;
    if (!failed) {
        syncer->synced_lsn = syncer->job_lsn;
        syncer->marked_lsn = syncer->job_mark_lsn;
    }
    syncer->synced(syncer->context, syncer->synced_lsn, failed ? &syncer->job_error : NULL);
}

static void end_interval(void *context)
{
    struct syncer *syncer = context;
    syncer->interval_running = false;
    syncer->interval_over = true;
    syncer_update(syncer, syncer->written_lsn, 0);
}

void syncer_start(struct syncer *syncer, uint64_t lsn)
{
    syncer->written_lsn = syncer->synced_lsn = syncer->marked_lsn = lsn;
    syncer->interval_running = syncer->interval_over = false;
    syncer->timer = task_new(syncer->runtime, end_interval, syncer);
    syncer->lane = lane_new(syncer->runtime, "queue-sync");
}

void syncer_stop(struct syncer *syncer)
{
    lane_free(syncer->lane);
    task_free(syncer->timer);
    syncer->lane = NULL;
    syncer->timer = NULL;
    syncer->started_ns = 0;
}

static void begin_sync(struct syncer *syncer, bool raise_mark)
{
    syncer->interval_over = false;
    syncer->started_ns = runtime_now_ns(syncer->runtime);
    syncer->job_lsn = syncer->written_lsn;
    syncer->job_mark_lsn = raise_mark ? syncer->synced_lsn : syncer->marked_lsn;
    syncer->job = (struct job){.work = sync_queue, .done = finish_sync, .context = syncer};
    lane_submit(syncer->lane, &syncer->job);
}

void syncer_update(struct syncer *syncer, uint64_t written_lsn, uint64_t wanted_lsn)
{
    syncer->written_lsn = written_lsn;
    if (!syncer->lane || syncer->marked_lsn == written_lsn) {
        syncer->interval_over = false;
        return;
    }
    if (!syncer->interval_running) {
        syncer->interval_running = true;
        task_post_after(syncer->timer, syncer->interval_ms);
    }
    if (syncer->started_ns || syncer->job_error.kind != ERROR_NONE)
        return;

    /* Raising the mark costs a second write, so a sync that a commit waits for seldom does. */
    uint64_t step = queue_unsynced_max(syncer->queue) / 8;
    uint64_t unsynced = written_lsn - syncer->synced_lsn;
    uint64_t unmarked = syncer->synced_lsn - syncer->marked_lsn;
    if (syncer->interval_over || unsynced >= step || unmarked >= 2 * step ||
        (unsynced && wanted_lsn > syncer->synced_lsn))
        begin_sync(syncer, syncer->interval_over || unmarked >= step);
}

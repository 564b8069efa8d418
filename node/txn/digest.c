#include "node/txn/digest.h"

#include <stdlib.h>

#include "common/base/checksum.h"
#include "common/base/memory.h"
#include "node/txn/note.h"
#include "node/txn/txn.h"

#define SCANS_PER_STEP 8

struct digest {
    struct snapshot *snapshot;
    struct lane *lane;
    struct job job;
    digest_report_fn *report;
    void *context;
    struct digest_progress progress;
    struct error error;
};

static bool add_item(void *context, struct store_key key, const struct item *item,
                     struct slice value)
{
    struct digest_progress *progress = context;
    uint8_t parts[4 * sizeof(uint64_t) + 2];
    store_u64(parts, progress->value);
    store_u64(parts + 8, checksum(key.bytes, 0));
    store_u64(parts + 16, checksum(value, 0));
    store_u64(parts + 24, item->info.expires_ms);
    parts[32] = item->info.type;
    parts[33] = key.tree;
    progress->value = checksum(slice_of(parts, sizeof parts), 0);
    progress->user_items += key.tree == TREE_USER;
    return true;
}

static bool add_sessions(struct digest *digest)
{
    struct note note;
    if (!note_decode(snapshot_note(digest->snapshot), &note, &digest->error))
        return false;
    INVARIANT(note.undo.size == 0);
    digest->progress.value = checksum(note.sessions, digest->progress.value);
    return true;
}

static void run_step(void *context)
{
    struct digest *digest = context;
    struct digest_progress *progress = &digest->progress;
    bool good = true;
    for (int i = 0; i < SCANS_PER_STEP && good && !progress->done; i++)
        good = snapshot_scan(digest->snapshot, add_item, progress, &progress->done, &digest->error);
    if (!good || (progress->done && !add_sessions(digest)))
        progress->error = &digest->error;
}

static void step_done(void *context)
{
    struct digest *digest = context;
    struct digest_progress progress = digest->progress;
    if (!progress.done && !progress.error)
        lane_submit(digest->lane, &digest->job);
    digest->report(digest->context, &progress);
}

struct digest *digest_start(struct runtime *runtime, struct store *store, digest_report_fn *report,
                            void *context)
{
    struct digest *digest = allocate(sizeof *digest);
    digest->snapshot = snapshot_pin(store);
    digest->lane = lane_new(runtime, "verify");
    digest->job = (struct job){.work = run_step, .done = step_done, .context = digest};
    digest->report = report;
    digest->context = context;
    lane_submit(digest->lane, &digest->job);
    return digest;
}

void digest_free(struct digest *digest)
{
    if (!digest)
        return;
    lane_free(digest->lane);
    snapshot_free(digest->snapshot);
    free(digest);
}

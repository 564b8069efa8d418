#include "node/check.h"

#include "node/chain/identity.h"
#include "node/queue/queue.h"
#include "node/txn/engine.h"

static bool count_records(void *context, struct slice records, struct error *error)
{
    (void)error;
    struct node_check *check = context;
    for (struct record record; record_next(&records, &record);)
        check->queued_records++;
    return true;
}

static bool check_pages(struct disk *disk, struct node_check *check, struct error *error)
{
    bool whole = store_check(disk, &check->store, error) &&
                 engine_note_lsn(buffer_slice(&check->store.note), &check->checkpoint_lsn, error);
    buffer_free(&check->store.note);
    return whole;
}

static bool check_queue(struct disk *disk, struct node_check *check, struct error *error)
{
    struct replay replay = {
        .cluster_id = check->cluster_id,
        .from_lsn = check->checkpoint_lsn,
        .to_lsn = UINT64_MAX,
        .visit = count_records,
        .context = check,
    };
    struct queue *queue = queue_open(disk, FILE_READ_ONLY, error);
    bool whole = queue && queue_replay(queue, &replay, &check->end_lsn, error) &&
                 queue_check_end(queue, check->end_lsn, error);
    queue_close(queue);
    return whole;
}

bool node_check(struct disk *disk, struct node_check *check, struct error *error)
{
    struct identity identity;
    *check = (struct node_check){0};
    if (!disk_lock(disk, error) || !identity_open(&identity, disk, FILE_READ_ONLY, error))
        return false;
    identity_close(&identity);
    check->node_id = identity.node_id;
    check->cluster_id = identity.cluster_id;
    check->view_id = identity.known_view;
    check->clean = identity.clean;
    return !identity.has_files ||
           (check_pages(disk, check, error) && check_queue(disk, check, error));
}

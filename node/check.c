#include "node/check.h"

#include "node/chain/queue_home.h"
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

static bool check_pages(struct disk *disk, const struct meter *meter, struct node_check *check,
                        struct error *error)
{
    bool whole = store_check_metered(disk, meter, &check->store, error) &&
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

bool node_check(struct disk *disk, struct disk *queue_disk, const struct meter *meter,
                struct node_check *check, struct error *error)
{
    struct identity identity;
    *check = (struct node_check){0};
    if (!disk_lock(disk, error) || !identity_open(&identity, disk, FILE_READ_ONLY, error))
        return false;
    identity_close(&identity);
    if (!queue_home_check(&identity, disk, queue_disk, error))
        return false;
    queue_disk = queue_home_of(&identity, disk, queue_disk);
    check->node_id = identity.node_id;
    check->cluster_id = identity.cluster_id;
    check->view_id = identity.known_view;
    check->clean = identity.clean;
    if (!identity.has_files)
        return true;
    if (!check_pages(disk, meter, check, error))
        return false;
    check->end_lsn = check->checkpoint_lsn;
    return identity_is_restored(&identity) || check_queue(queue_disk, check, error);
}

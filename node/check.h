/* The offline check of one data directory. It changes nothing. */
#pragma once

#include "node/storage/snapshot.h"

struct node_check {
    uint64_t node_id;
    uint64_t cluster_id;
    uint64_t view_id; /* the newest that the node has seen */
    bool clean;       /* it was shut down in good order */
    uint64_t checkpoint_lsn;
    uint64_t end_lsn;
    uint64_t queued_records;  /* after the checkpoint */
    struct store_check store; /* of the checkpoint; its note is already freed */
};

/* Fails with ERROR_BUSY while a node runs there, and ERROR_DAMAGED with what is wrong. `meter` may
 * be NULL, and so is `queue_disk` unless the queue has a directory of its own. */
bool node_check(struct disk *disk, struct disk *queue_disk, const struct meter *meter,
                struct node_check *check, struct error *error);

/* A queue that lives apart from its data directory. The file `queue.owner` lies beside it, with the
 * node's ID and a stamp that rises at each start. The identity has the stamp too, so that a queue
 * which is missing, another node's or out of date is refused, and never taken for damage.
 *
 * `home` is the directory of queue_dir, or NULL if there is none. Any thread; the calls block. */
#pragma once

#include "node/chain/identity.h"

#define QUEUE_OWNER_FILE_NAME "queue.owner"

/* Locks the home, and sees that it goes with the data. Changes nothing. The identity is zeroed if
 * the data directory is new. */
bool queue_home_check(const struct identity *identity, struct disk *data, struct disk *home,
                      struct error *error);

/* After the check: raises the stamp, and the first time moves the queue to its home. A crash at any
 * point leaves a pair that passes the check. */
bool queue_home_claim(struct identity *identity, struct disk *data, struct disk *home,
                      struct error *error);

/* Where the queue is now. */
static inline struct disk *queue_home_of(const struct identity *identity, struct disk *data,
                                         struct disk *home)
{
    return home && identity->queue_stamp ? home : data;
}

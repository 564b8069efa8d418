/* What the regions of one handle share: a clone of the handle, and the queue of persists that have
 * been captured and are not known to be stored.
 *
 * The invariant: persists are stored in the order of their epochs, and one that fails stays first
 * in the queue. So each diff meets exactly the bytes that it was taken against. A persist leaves
 * the queue unstored only together with every region that it touches, which is then broken.
 *
 * A thread that waits sends the queue itself, small neighbours as one transaction. A courier
 * thread, started by the first persist that does not wait, sends what nobody waits for. Any thread.
 */
#pragma once

#include <pthread.h>

#include "client/lib/exchange.h"
#include "client/lib/region_memory.h"

struct catena_region {
    struct region_memory memory;
    catena *db;
    struct region_hub *hub;
    char name[REGION_NAME_SIZE_MAX + 1];
    uint64_t owner; /* the token that it was claimed with */

    /* Under the hub's mutex. */
    struct list in_hub;
    bool is_closing;
    uint64_t stored_epoch;
    uint64_t queued_epoch;
    uint64_t named_in; /* the last request that names it */
    struct setback breakage;
    uint64_t broken_epoch; /* the first that will never be stored */
    struct error cause;    /* of the latest failed call */
};

struct region_hub {
    pid_t process; /* a child of fork() has another ID */
    _Atomic catena_level level;

    /* For the thread that has the turn. */
    catena *link;
    struct buffer arguments;

    pthread_mutex_t mutex;
    pthread_cond_t changed;
    bool turn_taken;
    size_t turns_wanted; /* by calls other than persists, which go first */
    struct list regions;
    struct list queue;
    uint64_t queued_size;
    uint64_t last_epoch;
    size_t size_hint;     /* of the latest diff */
    uint64_t alone_until; /* persists up to this epoch are sent one by one */
    uint64_t request_count;
    uint64_t failure_count;
    struct setback failure; /* the latest */

    pthread_t courier;
    bool has_courier;
    bool stopping;
    uint64_t courier_epoch; /* how far it is to send; 0 after a failure */
};

/* Makes the handle's hub if it has none. The handle's own thread. */
catena_status region_hub_start(catena *db);

/* It has no regions. */
void region_hub_free(struct region_hub *hub);

/* Lends the link to the calling thread. Its `error` has the causes of failures. */
catena *region_hub_take_turn(struct region_hub *hub);
void region_hub_end_turn(struct region_hub *hub);

/* Runs a numbered command exactly once, through failovers. The caller has the turn. */
catena_status region_hub_commit(struct region_hub *hub, struct operations operations,
                                int64_t *outcome);

/* Starts to track a loaded region. */
catena_status region_hub_add(catena_region *region, struct error *error);

/* Waits for the region's persists, gives up those that fail, and stops tracking it. */
catena_status region_hub_remove(catena_region *region, struct error *error);

/* As their catena_region_ namesakes. */
catena_status region_hub_persist(catena_region *region, unsigned flags, uint64_t *epoch);
catena_status region_hub_wait(catena_region *region, uint64_t epoch);

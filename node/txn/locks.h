/* The lock table: shared and exclusive locks on keys, shared locks on ranges, and exclusive locks
 * on whole trees.
 *
 * Nobody blocks here. A patient owner that is refused yields: its locks, and the one it was
 * refused, become claims, which stop only owners with later tickets. So a waiter waits for an owner
 * that is not waiting or for an earlier ticket, and there is no cycle. The `unblocked` event fires
 * when the very lock that stopped some waiter is out of its way.
 *
 * Any thread, under one mutex; an owner serves one thread at a time. */
#pragma once

#include "common/base/list.h"
#include "node/txn/health.h"
#include "node/txn/stripes.h"

struct locks;

enum lock_mode {
    LOCK_NONE,
    LOCK_SHARED,
    LOCK_EXCLUSIVE,
};

struct lock_owner {
    uint64_t ticket;    /* its place in line; 0 while it has none */
    size_t memory_size; /* of its locks and claims */

    /* The rest is for locks.c. */
    bool patient;
    bool holding; /* it has more than claims */
    struct list keys;
    struct list ranges;
    struct list writer_link;
    struct list scanner_link;
    struct list waiter_link; /* on the lock that stopped it */
};

struct locks *locks_new(struct stripes *stripes, const struct health *health);

/* Every owner has released its locks. */
void locks_free(struct locks *locks);

/* Gives an owner that has no ticket the next one. It keeps it until it releases or parks. */
void locks_join(struct locks *locks, struct lock_owner *owner, bool patient);

/* NULL if refused; the owner then yields or releases. Otherwise a flag for the owner's own use,
 * which starts false and lasts as long as the lock is held. */
bool *locks_acquire(struct locks *locks, struct lock_owner *owner, struct hashed_key key,
                    enum lock_mode mode);

/* A scan learns what it must lock only by running, so it runs between these two. The first keeps
 * writers out of the range up to the nearest key that one has already. The second fits the lock to
 * the part scanned, which ends at `last_key` unless that is NULL, and refuses if the scan went as
 * far as that writer's key. False is a refusal, as above. */
bool locks_begin_scan(struct locks *locks, struct lock_owner *owner,
                      const struct store_range *range);
bool locks_end_scan(struct locks *locks, struct lock_owner *owner, const struct store_range *range,
                    const struct slice *last_key);

/* Keeps every other owner out of a tree. False is a refusal, as above. */
bool locks_acquire_tree(struct locks *locks, struct lock_owner *owner, uint8_t tree);

/* Turns the owner's locks into claims. */
void locks_yield(struct locks *locks, struct lock_owner *owner);

void locks_release(struct locks *locks, struct lock_owner *owner);

/* Takes the locks off the owner, and keeps them until locks_settle reaches `lsn`. */
void locks_park(struct locks *locks, struct lock_owner *owner, uint64_t lsn);
void locks_settle(struct locks *locks, uint64_t replicated_lsn);

/* Frees every parked lock, and forgets how far the log was replicated. */
void locks_unpark_all(struct locks *locks);

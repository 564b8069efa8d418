#include "node/txn/locks.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "node/txn/interval.h"
#include "node/txn/table.h"

enum {
    /* Locks on keys up to this size are all alike, and are reused. */
    SHORT_KEY_SIZE = 48,
    SPARES_MAX = 4096,
};

struct lock {
    struct list link; /* among its owner's, or the spares */
    struct list waiters;
    struct lock_owner *owner;
    uint64_t parked_lsn;
    enum lock_mode held;
    enum lock_mode claimed;
};

/* One owner's lock on one key. */
struct key_lock {
    struct lock lock;
    struct table_entry entry;
    bool flag;
    uint8_t tree;
    uint16_t size;
    uint8_t bytes[];
};

struct range_lock {
    struct lock lock;
    struct interval interval;
    bool clipped;    /* the running scan's lock stops short, at a writer's key */
    bool whole_tree; /* it is held or claimed exclusively */
};

struct locks {
    struct stripes *stripes;
    const struct health *health;
    _Atomic uint64_t last_ticket;

    pthread_mutex_t mutex;
    struct table keys;
    struct list writers;    /* the owners that a scan must look at */
    struct list scanners;   /* the owners that a write must look at */
    size_t tree_lock_count; /* while it is 0, no range stops a read */
    struct lock_owner parked;
    uint64_t replicated_lsn;
    struct list spares;
    size_t spare_count;
    bool woke; /* some waiter, since the mutex was taken */
    size_t steps;
};

static void init_owner(struct lock_owner *owner)
{
    *owner = (struct lock_owner){0};
    list_init(&owner->keys);
    list_init(&owner->ranges);
    list_init(&owner->writer_link);
    list_init(&owner->scanner_link);
    list_init(&owner->waiter_link);
}

struct locks *locks_new(struct stripes *stripes, const struct health *health)
{
    struct locks *locks = allocate(sizeof *locks);
    locks->stripes = stripes;
    locks->health = health;
    pthread_mutex_init(&locks->mutex, NULL);
    list_init(&locks->writers);
    list_init(&locks->scanners);
    list_init(&locks->spares);
    init_owner(&locks->parked);
    list_append(&locks->writers, &locks->parked.writer_link);
    list_append(&locks->scanners, &locks->parked.scanner_link);
    return locks;
}

void locks_join(struct locks *locks, struct lock_owner *owner, bool patient)
{
    INVARIANT(!owner->ticket);
    init_owner(owner);
    owner->ticket = atomic_fetch_add(&locks->last_ticket, 1) + 1;
    owner->patient = patient;
}

static void unlock_and_announce(struct locks *locks)
{
    bool woke = locks->woke;
    locks->woke = false;
    pthread_mutex_unlock(&locks->mutex);
    if (woke)
        health_unblocked(locks->health);
}

/* --- Who is in whose way --- */

static struct key_lock *key_lock_at(struct list *link)
{
    return CONTAINER_OF(link, struct key_lock, lock.link);
}

static struct range_lock *range_lock_at(struct list *link)
{
    return CONTAINER_OF(link, struct range_lock, lock.link);
}

static struct store_key key_of(const struct key_lock *lock)
{
    return (struct store_key){lock->tree, slice_of(lock->bytes, lock->size)};
}

static bool modes_conflict(enum lock_mode present, enum lock_mode wanted)
{
    return present == LOCK_EXCLUSIVE || (present == LOCK_SHARED && wanted == LOCK_EXCLUSIVE);
}

static bool stops(const struct lock *lock, const struct lock_owner *other, enum lock_mode wanted)
{
    return modes_conflict(lock->held, wanted) ||
           (lock->owner->ticket < other->ticket && modes_conflict(lock->claimed, wanted));
}

/* Among the ranges that contain the key, or all those of the tree if `key` is NULL. */
static struct lock *range_in_the_way(struct locks *locks, const struct lock_owner *owner,
                                     uint8_t tree, const struct slice *key, enum lock_mode mode)
{
    if (mode == LOCK_SHARED && locks->tree_lock_count == 0)
        return NULL;
    LIST_EACH (link, &locks->scanners) {
        struct lock_owner *scanner = CONTAINER_OF(link, struct lock_owner, scanner_link);
        if (scanner == owner)
            continue;
        LIST_EACH (at, &scanner->ranges) {
            struct range_lock *range = range_lock_at(at);
            if (range->interval.tree == tree && stops(&range->lock, owner, mode) &&
                (!key || interval_contains(&range->interval, (struct store_key){tree, *key})))
                return &range->lock;
        }
    }
    return NULL;
}

static struct lock *any_key_in_the_way(struct locks *locks, const struct lock_owner *owner,
                                       uint8_t tree)
{
    for (size_t i = 0; i < locks->keys.bucket_count; i++) {
        for (struct table_entry *at = locks->keys.buckets[i]; at; at = at->next) {
            struct key_lock *lock = CONTAINER_OF(at, struct key_lock, entry);
            if (lock->tree == tree && lock->lock.owner != owner &&
                stops(&lock->lock, owner, LOCK_EXCLUSIVE))
                return &lock->lock;
        }
    }
    return NULL;
}

/* Finds the key lock in the way of a scan, if any. With `clip` it is the nearest, and the interval
 * is cut short of it. */
static struct lock *key_in_the_way(struct locks *locks, const struct lock_owner *scanner,
                                   struct interval *interval, bool clip)
{
    struct lock *found = NULL;
    LIST_EACH (link, &locks->writers) {
        struct lock_owner *writer = CONTAINER_OF(link, struct lock_owner, writer_link);
        if (writer == scanner)
            continue;
        LIST_EACH (at, &writer->keys) {
            struct key_lock *lock = key_lock_at(at);
            health_step(locks->health, &locks->steps, 0);
            if (!stops(&lock->lock, scanner, LOCK_SHARED) ||
                !interval_contains(interval, key_of(lock)))
                continue;
            found = &lock->lock;
            if (!clip)
                return found;
            interval_stop_at(interval, key_of(lock).bytes, false);
        }
    }
    return found;
}

/* --- Waiters --- */

static bool is_stopped(const struct lock_owner *owner)
{
    return !list_empty(&owner->waiter_link);
}

static void wake_before(struct locks *locks, struct lock *lock, uint64_t ticket)
{
    LIST_EACH (link, &lock->waiters) {
        if (CONTAINER_OF(link, struct lock_owner, waiter_link)->ticket < ticket) {
            list_remove(link);
            locks->woke = true;
        }
    }
}

static void wake_all(struct locks *locks, struct lock *lock)
{
    wake_before(locks, lock, UINT64_MAX);
}

static enum lock_mode stronger(enum lock_mode a, enum lock_mode b)
{
    return a > b ? a : b;
}

/* --- Keys --- */

static void init_lock(struct lock *lock, struct lock_owner *owner, struct list *list)
{
    *lock = (struct lock){.owner = owner};
    list_init(&lock->waiters);
    list_append(list, &lock->link);
}

static struct key_lock *add_key_lock(struct locks *locks, struct lock_owner *owner,
                                     struct hashed_key key)
{
    size_t size = sizeof(struct key_lock) + max_u64(key.key.bytes.size, SHORT_KEY_SIZE);
    struct key_lock *lock;
    if (key.key.bytes.size <= SHORT_KEY_SIZE && locks->spare_count) {
        lock = key_lock_at(locks->spares.previous);
        list_remove(&lock->lock.link);
        locks->spare_count--;
    } else {
        lock = reallocate(NULL, size);
    }
    init_lock(&lock->lock, owner, &owner->keys);
    lock->flag = false;
    lock->tree = key.key.tree;
    lock->size = (uint16_t)key.key.bytes.size;
    slice_copy(lock->bytes, key.key.bytes);
    table_insert(&locks->keys, &lock->entry, key.hash);
    stripe_add_lock(stripe_of(locks->stripes, key.hash));
    owner->memory_size += size;
    return lock;
}

static void remove_key_lock(struct locks *locks, struct key_lock *lock)
{
    wake_all(locks, &lock->lock);
    stripe_remove_lock(stripe_of(locks->stripes, lock->entry.hash));
    table_remove(&locks->keys, &lock->entry);
    list_remove(&lock->lock.link);
    if (lock->size <= SHORT_KEY_SIZE && locks->spare_count < SPARES_MAX) {
        list_append(&locks->spares, &lock->lock.link);
        locks->spare_count++;
    } else {
        free(lock);
    }
    health_step(locks->health, &locks->steps, 0);
}

static struct key_lock *acquire_key(struct locks *locks, struct lock_owner *owner,
                                    struct hashed_key key, enum lock_mode mode)
{
    struct key_lock *own = NULL;
    struct lock *obstacle = NULL;
    for (struct table_entry *at = table_first(&locks->keys, key.hash); at; at = table_next(at)) {
        struct key_lock *lock = CONTAINER_OF(at, struct key_lock, entry);
        if (!key_equal(key_of(lock), key.key))
            continue;
        if (lock->lock.owner == owner)
            own = lock;
        else if (!obstacle && stops(&lock->lock, owner, mode))
            obstacle = &lock->lock;
    }
    if (own && own->lock.held >= mode)
        return own;
    if (!obstacle)
        obstacle = range_in_the_way(locks, owner, key.key.tree, &key.key.bytes, mode);
    if (obstacle && !owner->patient)
        return NULL;

    if (!own)
        own = add_key_lock(locks, owner, key);
    if (mode == LOCK_EXCLUSIVE && list_empty(&owner->writer_link))
        list_append(&locks->writers, &owner->writer_link);
    if (obstacle) {
        own->lock.claimed = stronger(own->lock.claimed, mode);
        list_append(&obstacle->waiters, &owner->waiter_link);
        return NULL;
    }
    own->lock.held = mode;
    owner->holding = true;
    return own;
}

bool *locks_acquire(struct locks *locks, struct lock_owner *owner, struct hashed_key key,
                    enum lock_mode mode)
{
    health_lock(locks->health, &locks->mutex);
    /* A waiter whose obstacle is still there takes nothing, so its attempts wake nobody. */
    struct key_lock *lock = is_stopped(owner) ? NULL : acquire_key(locks, owner, key, mode);
    pthread_mutex_unlock(&locks->mutex);
    if (!lock)
        return NULL;
    stripe_await_latch(stripe_of(locks->stripes, key.hash));
    return &lock->flag;
}

/* --- Ranges --- */

static struct range_lock *add_range_lock(struct locks *locks, struct lock_owner *owner,
                                         const struct store_range *range)
{
    struct range_lock *lock = allocate(sizeof *lock);
    init_lock(&lock->lock, owner, &owner->ranges);
    interval_set(&lock->interval, range);
    if (list_empty(&owner->scanner_link))
        list_append(&locks->scanners, &owner->scanner_link);
    stripes_add_range(locks->stripes);
    return lock;
}

static void remove_range_lock(struct locks *locks, struct range_lock *lock)
{
    wake_all(locks, &lock->lock);
    stripes_remove_range(locks->stripes);
    locks->tree_lock_count -= lock->whole_tree;
    list_remove(&lock->lock.link);
    interval_free(&lock->interval);
    free(lock);
    health_step(locks->health, &locks->steps, 0);
}

static bool begin_scan(struct locks *locks, struct lock_owner *owner,
                       const struct store_range *range)
{
    struct lock *obstacle = range_in_the_way(locks, owner, range->tree, NULL, LOCK_SHARED);
    if (obstacle) {
        if (owner->patient)
            list_append(&obstacle->waiters, &owner->waiter_link);
        return false;
    }
    struct range_lock *lock = add_range_lock(locks, owner, range);
    lock->lock.held = LOCK_SHARED;
    lock->clipped = key_in_the_way(locks, owner, &lock->interval, true) != NULL;
    owner->holding = true;
    return true;
}

bool locks_begin_scan(struct locks *locks, struct lock_owner *owner,
                      const struct store_range *range)
{
    health_lock(locks->health, &locks->mutex);
    bool begun = !is_stopped(owner) && begin_scan(locks, owner, range);
    pthread_mutex_unlock(&locks->mutex);
    if (begun)
        stripes_await_latches(locks->stripes);
    return begun;
}

static void claim_range(struct locks *locks, struct lock_owner *owner, struct range_lock *lock)
{
    lock->lock.claimed = LOCK_SHARED;
    struct lock *obstacle = key_in_the_way(locks, owner, &lock->interval, false);
    if (obstacle)
        list_append(&obstacle->waiters, &owner->waiter_link);
    else
        locks->woke = true; /* it left while the scan ran */
}

bool locks_end_scan(struct locks *locks, struct lock_owner *owner, const struct store_range *range,
                    const struct slice *last_key)
{
    health_lock(locks->health, &locks->mutex);
    struct range_lock *lock = range_lock_at(owner->ranges.previous);
    struct interval *interval = &lock->interval;
    bool granted = last_key
                       ? interval_contains(interval, (struct store_key){range->tree, *last_key})
                       : !lock->clipped;
    interval_set(interval, range);
    if (last_key)
        interval_stop_at(interval, *last_key, true);
    owner->memory_size += sizeof *lock + interval->low.capacity + interval->high.capacity;
    wake_all(locks, &lock->lock);
    if (!granted) {
        lock->lock.held = LOCK_NONE;
        if (owner->patient)
            claim_range(locks, owner, lock);
    }
    unlock_and_announce(locks);
    return granted;
}

static struct lock *own_tree_lock(struct locks *locks, struct lock_owner *owner, uint8_t tree)
{
    LIST_EACH (at, &owner->ranges)
        if (range_lock_at(at)->whole_tree && range_lock_at(at)->interval.tree == tree)
            return &range_lock_at(at)->lock;
    struct range_lock *lock = add_range_lock(locks, owner, &(struct store_range){.tree = tree});
    lock->whole_tree = true;
    locks->tree_lock_count++;
    return &lock->lock;
}

static bool acquire_tree(struct locks *locks, struct lock_owner *owner, uint8_t tree)
{
    struct lock *lock = own_tree_lock(locks, owner, tree);
    lock->claimed = LOCK_EXCLUSIVE;
    struct lock *obstacle = range_in_the_way(locks, owner, tree, NULL, LOCK_EXCLUSIVE);
    if (!obstacle)
        obstacle = any_key_in_the_way(locks, owner, tree);
    if (obstacle) {
        list_append(&obstacle->waiters, &owner->waiter_link);
        return false;
    }
    lock->held = LOCK_EXCLUSIVE;
    owner->holding = true;
    return true;
}

bool locks_acquire_tree(struct locks *locks, struct lock_owner *owner, uint8_t tree)
{
    health_lock(locks->health, &locks->mutex);
    bool acquired = !is_stopped(owner) && acquire_tree(locks, owner, tree);
    pthread_mutex_unlock(&locks->mutex);
    if (acquired)
        stripes_await_latches(locks->stripes);
    return acquired;
}

/* --- Letting go --- */

static void turn_into_claim(struct locks *locks, struct lock *lock)
{
    lock->claimed = stronger(lock->claimed, lock->held);
    lock->held = LOCK_NONE;
    wake_before(locks, lock, lock->owner->ticket);
    health_step(locks->health, &locks->steps, 0);
}

void locks_yield(struct locks *locks, struct lock_owner *owner)
{
    if (!owner->holding)
        return;
    health_lock(locks->health, &locks->mutex);
    LIST_EACH (at, &owner->keys) {
        key_lock_at(at)->flag = false;
        turn_into_claim(locks, &key_lock_at(at)->lock);
    }
    LIST_EACH (at, &owner->ranges)
        turn_into_claim(locks, &range_lock_at(at)->lock);
    owner->holding = false;
    unlock_and_announce(locks);
}

/* Removes the owner's locks, oldest first, up to one that is parked for a later LSN. Threads may
 * park out of order; a lock then stays a little longer than it must. */
static void remove_locks(struct locks *locks, struct lock_owner *owner, uint64_t lsn)
{
    LIST_EACH (at, &owner->keys) {
        if (key_lock_at(at)->lock.parked_lsn > lsn)
            break;
        remove_key_lock(locks, key_lock_at(at));
    }
    LIST_EACH (at, &owner->ranges) {
        if (range_lock_at(at)->lock.parked_lsn > lsn)
            break;
        remove_range_lock(locks, range_lock_at(at));
    }
}

static void dismiss(struct lock_owner *owner)
{
    list_remove(&owner->writer_link);
    list_remove(&owner->scanner_link);
    list_remove(&owner->waiter_link);
    owner->ticket = 0;
    owner->memory_size = 0;
}

void locks_release(struct locks *locks, struct lock_owner *owner)
{
    health_lock(locks->health, &locks->mutex);
    remove_locks(locks, owner, UINT64_MAX);
    dismiss(owner);
    unlock_and_announce(locks);
}

static void park_list(struct locks *locks, struct list *from, struct list *to, uint64_t lsn)
{
    LIST_EACH (at, from) {
        struct lock *lock = CONTAINER_OF(at, struct lock, link);
        lock->owner = &locks->parked;
        lock->claimed = LOCK_NONE;
        lock->parked_lsn = lsn;
        list_remove(at);
        list_append(to, at);
        health_step(locks->health, &locks->steps, 0);
    }
}

void locks_park(struct locks *locks, struct lock_owner *owner, uint64_t lsn)
{
    health_lock(locks->health, &locks->mutex);
    park_list(locks, &owner->keys, &locks->parked.keys, lsn);
    park_list(locks, &owner->ranges, &locks->parked.ranges, lsn);
    dismiss(owner);
    /* The record may have gone round the chain already. */
    remove_locks(locks, &locks->parked, locks->replicated_lsn);
    unlock_and_announce(locks);
}

void locks_settle(struct locks *locks, uint64_t replicated_lsn)
{
    health_lock(locks->health, &locks->mutex);
    locks->replicated_lsn = replicated_lsn;
    remove_locks(locks, &locks->parked, replicated_lsn);
    unlock_and_announce(locks);
}

void locks_unpark_all(struct locks *locks)
{
    health_lock(locks->health, &locks->mutex);
    locks->replicated_lsn = 0;
    remove_locks(locks, &locks->parked, UINT64_MAX);
    unlock_and_announce(locks);
}

void locks_free(struct locks *locks)
{
    LIST_EACH (at, &locks->parked.keys)
        free(key_lock_at(at));
    LIST_EACH (at, &locks->parked.ranges) {
        interval_free(&range_lock_at(at)->interval);
        free(range_lock_at(at));
    }
    LIST_EACH (at, &locks->spares)
        free(key_lock_at(at));
    table_free(&locks->keys);
    pthread_mutex_destroy(&locks->mutex);
    free(locks);
}

/* The keys that connections watch. It compares whole keys, so a watcher hears of every change to
 * its own keys and of no other. A write to a key that nobody watches seldom meets the mutex.
 *
 * A watch is added, and a change noted, under the key's lock or latch. Any thread. */
#pragma once

#include <pthread.h>

#include "common/base/list.h"
#include "node/txn/stripes.h"
#include "node/txn/table.h"
#include "node/txn/txn.h"

#define WATCHLIST_SLOTS 4096

struct watchlist {
    atomic_size_t count;
    _Alignas(CACHE_LINE) pthread_mutex_t mutex;
    struct table keys;
    struct list watchers;
    atomic_uint counts[WATCHLIST_SLOTS]; /* by hash */
};

struct watchlist *watchlist_new(void);

/* Every watcher has been freed. */
void watchlist_free(struct watchlist *watchlist);

/* As txn_watch. */
bool watchlist_add(struct watchlist *watchlist, struct watcher **watcher, struct hashed_key key,
                   bool exists);

void watchlist_tell_watchers(struct watchlist *watchlist, struct hashed_key key);

static inline void watchlist_note_change(struct watchlist *watchlist, struct hashed_key key)
{
    if (watchlist->count && watchlist->counts[key.hash % WATCHLIST_SLOTS])
        watchlist_tell_watchers(watchlist, key);
}

/* A clear changes the keys that existed. */
void watchlist_note_clear(struct watchlist *watchlist, uint8_t tree);

/* The whole state was replaced, so any key may have changed. */
void watchlist_note_reload(struct watchlist *watchlist);

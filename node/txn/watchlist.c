#include "node/txn/watchlist.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct watched_key {
    struct table_entry entry;
    struct watcher *watcher;
    struct watched_key *older;
    struct store_key key;
    uint8_t bytes[];
};

struct watcher {
    struct watchlist *watchlist;
    struct list link;
    struct watched_key *newest;
    unsigned occupied_trees; /* a bit for each in which one of its keys existed */
    atomic_bool saw_change;
};

struct watchlist *watchlist_new(void)
{
    struct watchlist *watchlist = allocate(sizeof *watchlist);
    pthread_mutex_init(&watchlist->mutex, NULL);
    list_init(&watchlist->watchers);
    return watchlist;
}

void watchlist_free(struct watchlist *watchlist)
{
    INVARIANT(list_empty(&watchlist->watchers));
    table_free(&watchlist->keys);
    pthread_mutex_destroy(&watchlist->mutex);
    free(watchlist);
}

static bool is_watching(const struct watcher *watcher, struct hashed_key key)
{
    for (struct table_entry *at = table_first(&watcher->watchlist->keys, key.hash); at;
         at = table_next(at)) {
        const struct watched_key *watched = CONTAINER_OF(at, struct watched_key, entry);
        if (watched->watcher == watcher && key_equal(watched->key, key.key))
            return true;
    }
    return false;
}

static void enlist(struct watcher *watcher, struct hashed_key key)
{
    struct watched_key *watched = allocate(sizeof *watched + key.key.bytes.size);
    slice_copy(watched->bytes, key.key.bytes);
    watched->key = (struct store_key){key.key.tree, slice_of(watched->bytes, key.key.bytes.size)};
    watched->watcher = watcher;
    watched->older = watcher->newest;
    watcher->newest = watched;

    struct watchlist *watchlist = watcher->watchlist;
    table_insert(&watchlist->keys, &watched->entry, key.hash);
    watchlist->counts[key.hash % WATCHLIST_SLOTS]++;
    watchlist->count++;
}

bool watchlist_add(struct watchlist *watchlist, struct watcher **watcher, struct hashed_key key,
                   bool exists)
{
    pthread_mutex_lock(&watchlist->mutex);
    if (!*watcher) {
        *watcher = allocate(sizeof **watcher);
        (*watcher)->watchlist = watchlist;
        list_append(&watchlist->watchers, &(*watcher)->link);
    }
    bool needed = !(*watcher)->saw_change && !is_watching(*watcher, key);
    if (needed)
        enlist(*watcher, key);
    (*watcher)->occupied_trees |= (unsigned)exists << key.key.tree;
    pthread_mutex_unlock(&watchlist->mutex);
    return needed;
}

static void unlist(struct watchlist *watchlist, struct watched_key *watched)
{
    table_remove(&watchlist->keys, &watched->entry);
    watchlist->counts[watched->entry.hash % WATCHLIST_SLOTS]--;
    watchlist->count--;
    watched->watcher = NULL;
}

/* A watch that has fired leaves the table, so that a hot key pays for each only once. */
void watchlist_tell_watchers(struct watchlist *watchlist, struct hashed_key key)
{
    pthread_mutex_lock(&watchlist->mutex);
    for (struct table_entry *at = table_first(&watchlist->keys, key.hash), *next; at; at = next) {
        next = table_next(at);
        struct watched_key *watched = CONTAINER_OF(at, struct watched_key, entry);
        if (key_equal(watched->key, key.key)) {
            watched->watcher->saw_change = true;
            unlist(watchlist, watched);
        }
    }
    pthread_mutex_unlock(&watchlist->mutex);
}

void watchlist_note_clear(struct watchlist *watchlist, uint8_t tree)
{
    pthread_mutex_lock(&watchlist->mutex);
    LIST_EACH (at, &watchlist->watchers) {
        struct watcher *watcher = CONTAINER_OF(at, struct watcher, link);
        if (watcher->occupied_trees & 1U << tree)
            watcher->saw_change = true;
    }
    pthread_mutex_unlock(&watchlist->mutex);
}

void watchlist_note_reload(struct watchlist *watchlist)
{
    pthread_mutex_lock(&watchlist->mutex);
    LIST_EACH (at, &watchlist->watchers)
        CONTAINER_OF(at, struct watcher, link)->saw_change = true;
    pthread_mutex_unlock(&watchlist->mutex);
}

bool watcher_saw_change(const struct watcher *watcher)
{
    return watcher->saw_change;
}

void watcher_free(struct watcher *watcher)
{
    if (!watcher)
        return;
    struct watchlist *watchlist = watcher->watchlist;
    pthread_mutex_lock(&watchlist->mutex);
    for (struct watched_key *watched = watcher->newest, *older; watched; watched = older) {
        older = watched->older;
        if (watched->watcher)
            unlist(watchlist, watched);
        free(watched);
    }
    list_remove(&watcher->link);
    pthread_mutex_unlock(&watchlist->mutex);
    free(watcher);
}

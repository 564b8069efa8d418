/* The shadow pager: it joins the file, its space, the page map and the cache, and takes them from
 * one published checkpoint to the next. No block of the published checkpoint is ever written. The
 * rules for threads are those of the store_* functions with the same names. */
#pragma once

#include "node/storage/cache.h"
#include "node/storage/compaction.h"
#include "node/storage/manifest.h"

struct pager {
    struct failure failure;
    struct cache *cache;
    struct space *space;
    struct page_map *map;
    struct page_file file;
    pthread_mutex_t reset_mutex; /* keeps pager_seek_space off a file that is being replaced */

    pthread_mutex_t published_mutex; /* makes the root, the note and a pin agree */
    struct manifest published;

    /* The checkpoint in progress. */
    bool cutting;
    uint64_t cut_items[STORE_TREES];
    uint64_t evictions_at_publish;
    struct page_writer writer;
    struct compaction compaction;
};

struct pager *pager_open(struct disk *disk, uint64_t cache_size, bool (*is_sound)(const uint8_t *),
                         struct error *error);
void pager_close(struct pager *pager);

/* Drops everything, a failure included, and opens the file that now has the name. */
bool pager_reopen(struct pager *pager, struct error *error);
bool pager_revert(struct pager *pager, struct error *error);
void pager_seek_space(struct pager *pager);

void pager_cut(struct pager *pager, const uint64_t *items);
bool pager_flush(struct pager *pager, bool *done, struct error *error);
bool pager_publish(struct pager *pager, struct slice note, struct error *error);
void pager_abandon_cut(struct pager *pager);

/* Pins the published checkpoint, and copies its root and its note. */
void pager_pin(struct pager *pager, struct space_pin *pin, struct root *root, struct buffer *note);

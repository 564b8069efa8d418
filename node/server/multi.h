/* A connection's MULTI queue and its watches. Both are bounded, and a zeroed struct has neither.
 * Its executor's thread. */
#pragma once

#include "common/base/bytes.h"
#include "node/txn/txn.h"

#define MULTI_QUEUE_SIZE_MAX (TRANSACTION_SIZE_MAX + 16 * MIB)
#define MULTI_WATCHED_KEYS_MAX 65536

struct multi {
    bool open;
    bool spoiled;   /* a command was refused, so none may run */
    unsigned flags; /* of all the queued commands */
    size_t count;
    struct buffer queue;

    bool watch_failed;
    struct watcher *watcher;
    size_t watched_count;
    struct buffer watched_keys;
};

/* False if the queue would pass its limit. */
bool multi_queue(struct multi *multi, unsigned command_flags, const struct slice *arguments,
                 size_t count);

/* Takes the next command from a reader of the queue. The caller frees the array, whose slices point
 * into the queue. */
struct slice *multi_next_command(struct reader *queue, size_t *count);

void multi_spoil(struct multi *multi);

/* As txn_watch. */
void multi_watch(struct multi *multi, struct txn *txn, struct store_key key, bool exists);

/* Takes the next key from a reader of the watched keys. */
struct slice multi_next_watched(struct reader *watched_keys);

void multi_unwatch(struct multi *multi);

/* Drops the queue and the watches. */
void multi_end(struct multi *multi);

static inline size_t multi_memory_size(const struct multi *multi)
{
    /* The engine has a copy of each watched key, and about 64 bytes besides. */
    return multi->queue.capacity + 2 * multi->watched_keys.capacity + 64 * multi->watched_count;
}

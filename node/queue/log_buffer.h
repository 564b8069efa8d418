/* The head's way into the ring. Any number of threads reserve space and fill it at once, without a
 * lock; the chain takes the prefix that has no holes.
 *
 * The limit applies to where a record starts, and whoever sets it keeps room for the largest record
 * beyond it. So a large transaction never starves behind small ones. */
#pragma once

#include <stdatomic.h>

#include "common/base/numbers.h"
#include "node/queue/record.h"
#include "node/queue/ring.h"

#define LOG_WRITERS_MAX 256

/* One thread's place in the buffer. */
struct log_writer {
    _Alignas(CACHE_LINE) _Atomic uint64_t pending_lsn; /* at or before its hole, if it has one */
    atomic_bool taken;
};

struct log_buffer {
    _Alignas(CACHE_LINE) _Atomic uint64_t reserved_lsn;
    _Alignas(CACHE_LINE) _Atomic uint64_t limit_lsn;
    atomic_bool refused; /* a writer met the limit */
    atomic_bool announced;
    atomic_size_t writer_count;
    struct ring ring;
    uint64_t cluster_id;
    uint64_t view_id;
    void (*announce)(void *context);
    void *context;
    struct log_writer writers[LOG_WRITERS_MAX];
};

/* `announce` is called, from a writer's thread, for the first record after each log_buffer_take. */
void log_buffer_init(struct log_buffer *log, struct ring ring, void (*announce)(void *),
                     void *context);

/* Starts a view's records at `lsn`, with no room yet. No writer is at work. */
void log_buffer_start(struct log_buffer *log, uint64_t cluster_id, uint64_t view_id, uint64_t lsn);

/* Lets records start below `lsn`. True if a writer that was refused should now try again. */
bool log_buffer_set_limit(struct log_buffer *log, uint64_t lsn);

/* The end of a prefix that is filled. It may be less than an earlier answer; if so, or if it stops
 * at a hole, another announcement follows. */
uint64_t log_buffer_take(struct log_buffer *log);

/* The same, but no announcement need follow, so the caller must come back by itself. */
uint64_t log_buffer_peek(const struct log_buffer *log);

/* NULL if there are LOG_WRITERS_MAX already. */
struct log_writer *log_writer_new(struct log_buffer *log);
void log_writer_free(struct log_writer *writer);

struct log_slot {
    uint8_t *body; /* for the writer to fill */
    size_t body_size;
    uint64_t lsn;
    uint64_t end_lsn;
};

/* Gives the record its place in the order of commits. False if there is no room now. */
bool log_reserve(struct log_buffer *log, struct log_writer *writer, size_t body_size,
                 struct log_slot *slot);

/* Seals the filled slot and closes its hole. */
void log_release(struct log_buffer *log, struct log_writer *writer, const struct log_slot *slot);

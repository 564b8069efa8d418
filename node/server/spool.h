/* A queue of bytes that holds memory only while it is not empty. It borrows that from a pool, so
 * that busy connections do not allocate and idle ones cost little. One thread. */
#pragma once

#include "common/base/buffer.h"

/* Spare buffers, the last returned first. A zeroed struct is an empty pool. */
struct spool_pool {
    struct buffer *spares;
    size_t count;
    size_t capacity;
    size_t spare_size; /* of all their memory */
};

/* A zeroed struct is an empty spool. */
struct spool {
    struct buffer buffer;
    size_t dropped_size; /* at the start of the buffer */
};

void spool_borrow(struct spool *spool, struct spool_pool *pool);

/* The buffer to append to. Offsets in it hold until the next spool_drop. */
static inline struct buffer *spool_tail(struct spool *spool, struct spool_pool *pool)
{
    if (!spool->buffer.data)
        spool_borrow(spool, pool);
    return &spool->buffer;
}

static inline size_t spool_size(const struct spool *spool)
{
    return spool->buffer.size - spool->dropped_size;
}

/* The spool is not empty. */
static inline uint8_t *spool_front(const struct spool *spool)
{
    return spool->buffer.data + spool->dropped_size;
}

/* Removes the first `size` bytes, in constant time for each on average. The rest may move. */
void spool_drop(struct spool *spool, struct spool_pool *pool, size_t size);

void spool_clear(struct spool *spool, struct spool_pool *pool);

void spool_pool_free(struct spool_pool *pool);

#include "node/server/spool.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/numbers.h"

#define SPARE_SIZE_MAX (256 * KIB)
#define POOL_SIZE_MAX (16 * MIB)

void spool_borrow(struct spool *spool, struct spool_pool *pool)
{
    if (pool->count == 0)
        return;
    spool->buffer = pool->spares[--pool->count];
    pool->spare_size -= spool->buffer.capacity;
}

void spool_clear(struct spool *spool, struct spool_pool *pool)
{
    struct buffer spare = spool->buffer;
    *spool = (struct spool){0};
    if (!spare.data || spare.capacity > SPARE_SIZE_MAX ||
        pool->spare_size + spare.capacity > POOL_SIZE_MAX) {
        buffer_free(&spare);
        return;
    }
    if (pool->count == pool->capacity) {
        pool->capacity = max_u64(2 * pool->capacity, 16);
        pool->spares = reallocate(pool->spares, pool->capacity * sizeof spare);
    }
    spare.size = 0;
    pool->spares[pool->count++] = spare;
    pool->spare_size += spare.capacity;
}

void spool_drop(struct spool *spool, struct spool_pool *pool, size_t size)
{
    INVARIANT(size <= spool_size(spool));
    spool->dropped_size += size;
    size_t left = spool_size(spool);
    if (left == 0) {
        spool_clear(spool, pool);
        return;
    }
    if (spool->dropped_size < left)
        return;

    if (spool->buffer.capacity > SPARE_SIZE_MAX && left < spool->buffer.capacity / 4) {
        struct spool smaller = {0};
        buffer_append(spool_tail(&smaller, pool), slice_of(spool_front(spool), left));
        spool_clear(spool, pool);
        *spool = smaller;
    } else {
        buffer_consume(&spool->buffer, spool->dropped_size);
        spool->dropped_size = 0;
    }
}

void spool_pool_free(struct spool_pool *pool)
{
    for (size_t i = 0; i < pool->count; i++)
        buffer_free(&pool->spares[i]);
    free(pool->spares);
    *pool = (struct spool_pool){0};
}

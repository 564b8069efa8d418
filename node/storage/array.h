/* Growth for the arrays that are indexed by page or block. */
#pragma once

#include <string.h>

#include "common/base/memory.h"
#include "common/base/numbers.h"

/* Returns `array` with room for `count` elements. New room is zeroed. */
static inline void *array_reach(void *array, size_t *capacity, size_t count, size_t element_size)
{
    if (array && count <= *capacity)
        return array;
    size_t grown = max_u64(count, *capacity + *capacity / 4 + 16);
    char *bytes = reallocate(array, grown * element_size);
    memset(bytes + *capacity * element_size, 0, (grown - *capacity) * element_size);
    *capacity = grown;
    return bytes;
}

struct block_list {
    uint32_t *blocks;
    size_t count;
    size_t capacity;
};

/* Grows by `extra` blocks, which the caller fills. */
static inline uint32_t *block_list_extend(struct block_list *list, size_t extra)
{
    list->count += extra;
    list->blocks = array_reach(list->blocks, &list->capacity, list->count, sizeof *list->blocks);
    return list->blocks + list->count - extra;
}

/* Values too large for a leaf, cut into data pages. A payload's links name those pages, or, if
 * there are more of them than links, list pages that name them. NO_PAGE stands for zeros, and so do
 * the bytes past the end of a value.
 *
 * The latch of the leaf that links to a value guards all of its pages. Any worker. */
#pragma once

#include "node/storage/cache.h"
#include "node/storage/payload.h"

/* A page's first byte. */
enum overflow_kind {
    OVERFLOW_DATA = 0xfe,
    OVERFLOW_LIST = 0xff,
};

#define OVERFLOW_HEADER_BYTES 8
#define OVERFLOW_DATA_BYTES (PAGE_BYTES - OVERFLOW_HEADER_BYTES)
#define OVERFLOW_LIST_LINKS (OVERFLOW_DATA_BYTES / sizeof(uint32_t))

static inline bool overflow_uses_lists(size_t value_size)
{
    return value_size > PAYLOAD_LINKS * OVERFLOW_DATA_BYTES;
}

/* Where in its list page the link to data page `number` is. */
static inline size_t overflow_link_at(size_t number)
{
    return OVERFLOW_HEADER_BYTES + number % OVERFLOW_LIST_LINKS * sizeof(uint32_t);
}

/* Copies part of the value, as long as `leaf` holds. */
enum access overflow_read(struct cache *cache, const struct payload *payload,
                          const struct glimpse *leaf, size_t offset, uint8_t *to, size_t size);

/* Overwrites part of the value, which may grow, and updates the payload. `leaf` is latched, or
 * NULL if none links to the value yet. False, as below, if the store has failed. */
bool overflow_write(struct cache *cache, const struct frame *leaf, struct payload *payload,
                    size_t offset, struct slice bytes);

/* No leaf links to the value any more. */
bool overflow_remove(struct cache *cache, const struct payload *payload);

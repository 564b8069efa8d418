/* The ring: the newest part of the log, in memory. The byte for an LSN is at LSN modulo size. The
 * memory is mapped twice, back to back, so a run of up to `size` bytes is always contiguous. */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

struct ring {
    uint8_t *base;
    size_t size;
};

/* `size` is rounded up to whole pages. */
bool ring_create(struct ring *ring, size_t size, struct error *error);
void ring_destroy(struct ring *ring);

static inline uint8_t *ring_at(const struct ring *ring, uint64_t lsn)
{
    return ring->base + lsn % ring->size;
}

static inline struct slice ring_slice(const struct ring *ring, uint64_t from_lsn, uint64_t to_lsn)
{
    return slice_of(ring_at(ring, from_lsn), to_lsn - from_lsn);
}

/* An image: what one key held at some moment, kept as the effect that puts it back. That effect
 * never changes, and the image is counted, so any thread that has a reference may read it. */
#pragma once

#include "common/base/list.h"
#include "node/txn/stripes.h"
#include "node/txn/table.h"

struct image {
    struct effect restore; /* a put, or a delete if the key was missing */
    uint64_t hash;
    atomic_uint references;

    /* The backup's, under its mutex. */
    bool kept;
    bool stale;
    struct table_entry entry;
    struct list age_link;
    struct list stale_link;

    uint8_t bytes[];
};

/* Copies what the store holds now, through `scratch`. NULL if the store failed. */
struct image *image_copy(struct store_worker *worker, struct hashed_key key,
                         struct buffer *scratch);

static inline size_t image_memory_size(const struct image *image)
{
    return sizeof *image + image->restore.key.bytes.size + image->restore.bytes.size;
}

struct image *image_retain(struct image *image);
void image_release(struct image *image);

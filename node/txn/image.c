#include "node/txn/image.h"

#include <stdlib.h>

#include "common/base/memory.h"

#define SCRATCH_KEPT_SIZE (64 * KIB)

static struct image *image_new(struct hashed_key key, bool present, struct item_info info,
                               struct slice value)
{
    size_t key_size = key.key.bytes.size;
    struct image *image = reallocate(NULL, sizeof *image + key_size + value.size);
    *image = (struct image){.hash = key.hash, .references = 1};
    slice_copy(image->bytes, key.key.bytes);
    slice_copy(image->bytes + key_size, value);
    image->restore = (struct effect){
        .kind = present ? EFFECT_PUT : EFFECT_DELETE,
        .key = {key.key.tree, slice_of(image->bytes, key_size)},
        .info = present ? info : (struct item_info){0},
        .bytes = slice_of(image->bytes + key_size, value.size),
    };
    list_init(&image->age_link);
    list_init(&image->stale_link);
    return image;
}

struct image *image_copy(struct store_worker *worker, struct hashed_key key, struct buffer *scratch)
{
    struct item item = {0};
    scratch->size = 0;
    enum store_result result = store_get(worker, key.key, &item, 0, VALUE_SIZE_MAX, scratch);
    struct image *image = NULL;
    if (result != STORE_FAILED)
        image = image_new(key, result == STORE_OK, item.info, buffer_slice(scratch));
    buffer_reset(scratch, SCRATCH_KEPT_SIZE);
    return image;
}

struct image *image_retain(struct image *image)
{
    atomic_fetch_add(&image->references, 1);
    return image;
}

void image_release(struct image *image)
{
    if (atomic_fetch_sub(&image->references, 1) == 1)
        free(image);
}

#include "node/storage/tree_write.h"

#include "node/storage/overflow.h"
#include "node/storage/root.h"
#include "node/storage/tree_shape.h"

/* A latched leaf, and what it has for the key. */
struct target {
    struct frame *leaf;
    size_t position;
    bool found;
    struct slice encoded;
    struct payload payload; /* zeros unless found */
};

static bool latch_target(struct tree_worker *worker, struct store_key key, struct target *target)
{
    struct leaf_spot spot;
    do {
        if (!tree_find(worker, key, &spot))
            return false;
    } while (!glimpse_latch(spot.leaf));
    *target =
        (struct target){.leaf = spot.leaf.frame, .position = spot.position, .found = spot.found};
    worker->former_info = (struct item_info){0};
    if (!spot.found)
        return true;
    target->encoded = tree_page_entry(target->leaf->bytes, spot.position).payload;
    if (payload_decode(target->encoded, &target->payload)) {
        worker->former_info = target->payload.item.info;
        return true;
    }
    cache_report_damage(worker->cache, frame_page(target->leaf));
    frame_unlatch_unchanged(target->leaf);
    return false;
}

static void overwrite(struct cache *cache, const struct target *target,
                      const struct payload *payload)
{
    uint8_t *page = cache_change(cache, target->leaf);
    payload_encode(payload, page + (target->encoded.data - page));
}

static void reinsert(struct cache *cache, const struct target *target, struct store_key key,
                     const struct payload *payload)
{
    uint8_t *page = cache_change(cache, target->leaf);
    if (target->found)
        tree_page_remove(page, target->position);
    /* A top page starts as zeros, and learns its tree here. */
    if (tree_page_count(page) == 0)
        tree_page_init(page, key.tree, 0, NO_PAGE);
    payload_encode(payload,
                   tree_page_insert(page, target->position, key.bytes, payload_size(payload)));
}

/* Lets go of a leaf that has lost bytes. */
static bool unlatch_and_merge(struct cache *cache, struct frame *leaf, struct store_key key)
{
    bool sparse = tree_page_is_sparse(leaf->bytes) && frame_page(leaf) >= FIRST_FREE_PAGE;
    frame_unlatch(leaf);
    return !sparse || tree_merge_sparse(cache, key);
}

/* Gives the key this payload. `target` then says what it had before, and is not latched. */
static bool place_payload(struct tree_worker *worker, struct store_key key,
                          const struct payload *payload, struct target *target)
{
    size_t size = payload_size(payload);
    while (latch_target(worker, key, target)) {
        if (target->found && target->encoded.size == size) {
            overwrite(worker->cache, target, payload);
            frame_unlatch(target->leaf);
            return true;
        }
        size_t growth = target->found ? excess(size, target->encoded.size)
                                      : tree_entry_bytes(key.bytes.size, size);
        if (tree_page_has_room(target->leaf->bytes, growth)) {
            reinsert(worker->cache, target, key, payload);
            if (!growth)
                return unlatch_and_merge(worker->cache, target->leaf, key);
            frame_unlatch(target->leaf);
            return true;
        }
        frame_unlatch_unchanged(target->leaf);
        /* Room is made where a descent ends, and in a damaged tree a finger may point elsewhere. */
        tree_forget_finger(worker, key);
        if (!tree_make_room(worker->cache, key, growth))
            break;
    }
    return false;
}

static enum store_result result_of(bool succeeded)
{
    return succeeded ? STORE_OK : STORE_FAILED;
}

/* A large value is written before its leaf is latched, and the old one removed after. */
enum store_result tree_put(struct tree_worker *worker, struct store_key key, struct item_info info,
                           struct slice value, bool *added)
{
    INVARIANT(value.size <= STORE_VALUE_SIZE_MAX);
    struct payload payload = {.item = {info, value.size}, .value = value.data};
    if (payload_must_overflow(key.bytes.size, value.size)) {
        payload = (struct payload){.item.info = info, .overflows = true};
        if (!overflow_write(worker->cache, NULL, &payload, 0, value))
            return STORE_FAILED;
    }
    struct target old;
    if (!place_payload(worker, key, &payload, &old))
        return STORE_FAILED;
    *added = !old.found;
    return result_of(!old.payload.overflows || overflow_remove(worker->cache, &old.payload));
}

/* The leaf's version moves even if its bytes do not: that is how readers of the value find out. */
static bool patch_overflow(struct cache *cache, const struct target *target, size_t offset,
                           struct slice bytes)
{
    struct payload payload = target->payload;
    bool written = overflow_write(cache, target->leaf, &payload, offset, bytes);
    if (payload.item.size != target->payload.item.size ||
        memcmp(payload.links, target->payload.links, sizeof payload.links) != 0)
        overwrite(cache, target, &payload);
    frame_unlatch(target->leaf);
    return written;
}

/* Lets go of the leaf, and returns its payload with any small value moved to `room`. */
static struct payload detach_payload(const struct target *target, uint8_t *room)
{
    struct payload payload = target->payload;
    if (!payload.overflows) {
        slice_copy(room, slice_of(payload.value, payload.item.size));
        payload.value = room;
    }
    frame_unlatch_unchanged(target->leaf);
    return payload;
}

enum store_result tree_patch(struct tree_worker *worker, struct store_key key, size_t offset,
                             struct slice bytes, bool *added)
{
    INVARIANT(offset <= STORE_VALUE_SIZE_MAX && bytes.size <= STORE_VALUE_SIZE_MAX - offset);
    struct target target;
    if (!latch_target(worker, key, &target))
        return STORE_FAILED;
    *added = !target.found;
    if (target.payload.overflows)
        return result_of(patch_overflow(worker->cache, &target, offset, bytes));

    uint8_t value[TREE_ENTRY_BYTES_MAX];
    struct payload payload = detach_payload(&target, value);
    size_t old_size = payload.item.size;
    payload.item.size = max_u64(old_size, offset + bytes.size);
    if (payload_must_overflow(key.bytes.size, payload.item.size)) {
        payload = (struct payload){.item.info = payload.item.info, .overflows = true};
        if (!overflow_write(worker->cache, NULL, &payload, 0, slice_of(value, old_size)) ||
            !overflow_write(worker->cache, NULL, &payload, offset, bytes))
            return STORE_FAILED;
    } else {
        memset(value + old_size, 0, excess(offset, old_size));
        slice_copy(value + offset, bytes);
    }
    return result_of(place_payload(worker, key, &payload, &target));
}

enum store_result tree_set_info(struct tree_worker *worker, struct store_key key,
                                struct item_info info)
{
    struct target target;
    if (!latch_target(worker, key, &target))
        return STORE_FAILED;
    uint8_t value[TREE_ENTRY_BYTES_MAX];
    struct payload payload = detach_payload(&target, value);
    if (!target.found)
        return STORE_MISSING;
    payload.item.info = info;
    return result_of(place_payload(worker, key, &payload, &target));
}

enum store_result tree_delete(struct tree_worker *worker, struct store_key key)
{
    struct cache *cache = worker->cache;
    struct target target;
    if (!latch_target(worker, key, &target))
        return STORE_FAILED;
    if (!target.found) {
        frame_unlatch_unchanged(target.leaf);
        return STORE_MISSING;
    }
    tree_page_remove(cache_change(cache, target.leaf), target.position);
    return result_of(unlatch_and_merge(cache, target.leaf, key) &&
                     (!target.payload.overflows || overflow_remove(cache, &target.payload)));
}

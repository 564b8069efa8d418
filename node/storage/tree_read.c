#include "node/storage/tree_read.h"

#include "node/storage/overflow.h"

/* A long read of a large value could be overtaken for ever by writers of its leaf's other keys, so
 * after this many tries it latches the leaf. */
#define UNLATCHED_TRIES 2

struct lookup {
    struct store_key key;
    size_t offset;
    size_t limit;
    struct buffer *value;
    unsigned overflow_tries;
    struct leaf_spot spot;
    struct payload payload;
};

static size_t wanted_size(const struct lookup *lookup)
{
    if (!lookup->value)
        return 0;
    return min_u64(excess(lookup->payload.item.size, lookup->offset), lookup->limit);
}

/* A value goes to the room after the buffer's end, and counts only once the read proves good. */
static bool read_entry(struct lookup *lookup)
{
    RACY_READS_BEGIN();
    struct tree_entry entry =
        tree_page_entry(lookup->spot.leaf.frame->bytes, lookup->spot.position);
    bool decoded = payload_decode(entry.payload, &lookup->payload);
    size_t size = decoded && !lookup->payload.overflows ? wanted_size(lookup) : 0;
    if (size)
        memcpy(buffer_reserve(lookup->value, size), lookup->payload.value + lookup->offset, size);
    RACY_READS_END();
    return decoded;
}

static enum access read_overflow(struct cache *cache, struct lookup *lookup, size_t size)
{
    struct glimpse leaf = lookup->spot.leaf;
    uint8_t *to = buffer_reserve(lookup->value, size);
    if (lookup->overflow_tries++ < UNLATCHED_TRIES)
        return overflow_read(cache, &lookup->payload, &leaf, lookup->offset, to, size);
    if (!glimpse_latch(leaf))
        return ACCESS_STALE;
    leaf.version++;
    enum access access = overflow_read(cache, &lookup->payload, &leaf, lookup->offset, to, size);
    frame_unlatch_unchanged(leaf.frame);
    return access;
}

static enum access try_lookup(struct tree_worker *worker, struct lookup *lookup)
{
    struct leaf_spot *spot = &lookup->spot;
    if (!tree_find(worker, lookup->key, spot))
        return ACCESS_FAILED;
    bool decoded = spot->found && read_entry(lookup);
    if (!glimpse_holds(spot->leaf))
        return ACCESS_STALE;
    if (!spot->found)
        return ACCESS_OK;
    if (!decoded)
        return cache_report_damage(worker->cache, frame_page(spot->leaf.frame));
    size_t size = lookup->payload.overflows ? wanted_size(lookup) : 0;
    return size ? read_overflow(worker->cache, lookup, size) : ACCESS_OK;
}

enum store_result tree_get(struct tree_worker *worker, struct store_key key, struct item *item,
                           size_t offset, size_t limit, struct buffer *value)
{
    struct lookup lookup = {.key = key, .offset = offset, .limit = limit, .value = value};
    enum access access = ACCESS_STALE;
    while (access == ACCESS_STALE)
        access = try_lookup(worker, &lookup);
    if (access == ACCESS_FAILED)
        return STORE_FAILED;
    if (!lookup.spot.found)
        return STORE_MISSING;
    if (item)
        *item = lookup.payload.item;
    if (value)
        value->size += wanted_size(&lookup);
    return STORE_OK;
}

/* A scan visits a private copy of each leaf, and then descends afresh to the fence at which that
 * leaf ended. So it holds nothing during visits, and no split or merge can make it skip or repeat.
 */
struct scan {
    struct tree_worker *worker;
    const struct store_range *range;
    struct buffer *scratch;
    store_visit_fn *visit;
    void *context;
    bool ended;
    uint32_t leaf_id;
    uint8_t leaf[PAGE_BYTES];
};

static bool copy_leaf(struct scan *scan, struct descent *descent)
{
    do {
        if (!tree_descend(scan->worker->cache, descent))
            return false;
        scan->leaf_id = frame_page(descent->page.frame);
        RACY_READS_BEGIN();
        memcpy(scan->leaf, descent->page.frame->bytes, PAGE_BYTES);
        RACY_READS_END();
    } while (!glimpse_holds(descent->page));
    return true;
}

/* Going up, `key` is the next to visit; going down, the next is below it. */
static bool nothing_left_from(const struct store_range *range, struct slice key)
{
    if (range->reverse)
        return slice_compare(key, range->start) <= 0;
    return range->bounded && slice_compare(key, range->end) >= 0;
}

static bool range_holds(const struct store_range *range, struct slice key)
{
    return slice_compare(key, range->start) >= 0 &&
           (!range->bounded || slice_compare(key, range->end) < 0);
}

static bool visit_entry(struct scan *scan, struct tree_entry entry)
{
    struct store_key key = {scan->range->tree, entry.key};
    struct payload payload;
    if (!payload_decode(entry.payload, &payload))
        return cache_report_damage(scan->worker->cache, scan->leaf_id) == ACCESS_OK;
    struct slice value = slice_of(payload.value, scan->range->keys_only ? 0 : payload.item.size);
    if (payload.overflows && value.size) {
        scan->scratch->size = 0;
        enum store_result result =
            tree_get(scan->worker, key, &payload.item, 0, SIZE_MAX, scan->scratch);
        if (result != STORE_OK)
            return result == STORE_MISSING;
        value = buffer_slice(scan->scratch);
    }
    scan->ended = !scan->visit(scan->context, key, &payload.item, value);
    /* Callers go on from the last key, and a leaf that is out of order could lead them back. */
    return !scan->ended || range_holds(scan->range, entry.key) ||
           cache_report_damage(scan->worker->cache, scan->leaf_id) == ACCESS_OK;
}

static bool visit_leaf(struct scan *scan, const struct descent *descent)
{
    const struct store_range *range = scan->range;
    bool found;
    size_t first = 0;
    size_t end = tree_page_count(scan->leaf);
    if (range->reverse) {
        first = tree_page_search(scan->leaf, range->start, &found);
        if (descent->aim == AIM_BELOW_KEY)
            end = tree_page_search(scan->leaf, descent->key.bytes, &found);
    } else {
        first = tree_page_search(scan->leaf, descent->key.bytes, &found);
        if (range->bounded)
            end = tree_page_search(scan->leaf, range->end, &found);
    }
    while (first < end && !scan->ended)
        if (!visit_entry(scan, tree_page_entry(scan->leaf, range->reverse ? --end : first++)))
            return false;
    return true;
}

/* Separators that are out of order could send a scan round in circles. */
static bool fence_lies_ahead(const struct descent *descent)
{
    int order =
        slice_compare(slice_of(descent->fence->bytes, descent->fence->size), descent->key.bytes);
    return descent->aim == AIM_AT_END || (descent->aim == AIM_AT_KEY ? order > 0 : order < 0);
}

enum store_result tree_scan(struct tree_worker *worker, const struct store_range *range,
                            struct buffer *scratch, store_visit_fn *visit, void *context)
{
    struct scan scan = {worker, range, scratch, visit, context, false, NO_PAGE, {0}};
    struct fence fences[2]; /* one is the key of the descent that fills the other */
    struct descent descent = {.key = {range->tree, range->reverse ? range->end : range->start}};
    if (range->reverse)
        descent.aim = range->bounded ? AIM_BELOW_KEY : AIM_AT_END;
    for (size_t turn = 0;; turn++) {
        struct fence *fence = descent.fence = &fences[turn % 2];
        if (!copy_leaf(&scan, &descent) || !visit_leaf(&scan, &descent))
            return STORE_FAILED;
        if (scan.ended || !fence->exists)
            return STORE_OK;
        if (!fence_lies_ahead(&descent)) {
            cache_report_damage(worker->cache, scan.leaf_id);
            return STORE_FAILED;
        }
        descent.key.bytes = slice_of(fence->bytes, fence->size);
        descent.aim = range->reverse ? AIM_BELOW_KEY : AIM_AT_KEY;
        if (nothing_left_from(range, descent.key.bytes))
            return STORE_OK;
    }
}

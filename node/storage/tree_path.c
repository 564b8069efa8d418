#include "node/storage/tree_path.h"

/* About as many misses as a processor keeps in flight. */
#define PREFETCH_GROUP 16

static uint32_t top_page(uint8_t tree)
{
    INVARIANT(tree < STORE_TREES);
    return FIRST_TOP_PAGE + (uint32_t)tree;
}

static void prefetch_frame(const struct frame *frame)
{
    if (!frame)
        return;
    __builtin_prefetch(frame);
    tree_page_prefetch_slots(frame->bytes);
}

static size_t choose_child(const uint8_t *page, struct slice key, enum tree_aim aim)
{
    if (aim == AIM_AT_END)
        return tree_page_count(page);
    bool found;
    size_t position = tree_page_search(page, key, &found);
    return position + (found && aim == AIM_AT_KEY);
}

/* A separator from a lower page is the closer one. */
static void narrow_fence(struct fence *fence, const uint8_t *page, size_t child, enum tree_aim aim)
{
    if (aim == AIM_AT_KEY ? child >= tree_page_count(page) : child == 0)
        return;
    struct slice key = tree_page_entry(page, aim == AIM_AT_KEY ? child : child - 1).key;
    fence->exists = true;
    fence->size = key.size;
    slice_copy(fence->bytes, key);
}

/* Returns the level of the page, and the child to go to if that is above the goal. */
static unsigned read_step(struct descent *descent, uint32_t *child)
{
    const uint8_t *page = descent->page.frame->bytes;
    RACY_READS_BEGIN();
    unsigned level = tree_page_level(page);
    if (level > descent->level) {
        descent->child_index = choose_child(page, descent->key.bytes, descent->aim);
        *child = tree_page_child(page, descent->child_index);
        if (descent->fence)
            narrow_fence(descent->fence, page, descent->child_index, descent->aim);
    }
    RACY_READS_END();
    return level;
}

static enum access try_descent(struct cache *cache, struct descent *descent)
{
    uint32_t page = top_page(descent->key.tree);
    unsigned parent_level = 0;
    descent->parent.frame = NULL;
    if (descent->fence)
        descent->fence->exists = false;
    enum access access = cache_glimpse(cache, page, NULL, &descent->page);
    while (access == ACCESS_OK) {
        uint32_t child = NO_PAGE;
        unsigned level = read_step(descent, &child);
        if (parent_level ? level != parent_level - 1 : level > TREE_LEVEL_MAX)
            return glimpse_holds(descent->page) ? cache_report_damage(cache, page) : ACCESS_STALE;
        if (level <= descent->level)
            break;
        if (level == 1)
            prefetch_frame(frame_pool_hint(&cache->pool, child));
        page = child;
        parent_level = level;
        descent->parent = descent->page;
        access = cache_glimpse(cache, page, &descent->parent, &descent->page);
    }
    return access;
}

bool tree_descend(struct cache *cache, struct descent *descent)
{
    enum access access = ACCESS_STALE;
    while (access == ACCESS_STALE)
        access = try_descent(cache, descent);
    return access == ACCESS_OK;
}

static uint64_t hash_of(struct store_key key)
{
    return checksum(key.bytes, 0) + key.tree;
}

static void search_leaf(struct store_key key, struct leaf_spot *spot)
{
    const uint8_t *page = spot->leaf.frame->bytes;
    RACY_READS_BEGIN();
    spot->position = tree_page_search(page, key.bytes, &spot->found);
    spot->found = spot->found && tree_page_level(page) == 0 && tree_page_tree(page) == key.tree;
    if (spot->found)
        tree_page_prefetch_entry(page, spot->position);
    RACY_READS_END();
}

bool tree_find(struct tree_worker *worker, struct store_key key, struct leaf_spot *spot)
{
    INVARIANT(key.bytes.size <= STORE_KEY_SIZE_MAX);
    uint64_t hash = hash_of(key);
    struct finger *finger = &worker->fingers[hash % TREE_FINGERS];
    if (finger->key_hash == hash && finger->leaf && frame_glimpse(finger->leaf, &spot->leaf)) {
        search_leaf(key, spot);
        if (spot->found) {
            frame_touch(spot->leaf.frame);
            return true;
        }
    }
    struct descent descent = {.key = key};
    if (!tree_descend(worker->cache, &descent))
        return false;
    spot->leaf = descent.page;
    search_leaf(key, spot);
    *finger = (struct finger){hash, spot->leaf.frame};
    return true;
}

void tree_forget_finger(struct tree_worker *worker, struct store_key key)
{
    worker->fingers[hash_of(key) % TREE_FINGERS].leaf = NULL;
}

/* One key's way down. Nothing is checked, since a wrong turn only wastes a prefetch. */
struct probe {
    struct frame *frame; /* NULL once it has ended */
    size_t child_index;
    uint32_t child;
};

/* Searches the page that was asked for in the last round, and asks for the entry that it finds. */
static void probe_page(struct tree_worker *worker, struct store_key key, struct probe *probe)
{
    const uint8_t *page = probe->frame->bytes;
    bool found;
    size_t position = tree_page_search(page, key.bytes, &found);
    if (tree_page_level(page) > 0) {
        probe->child_index = position + found;
        tree_page_prefetch_child(page, probe->child_index);
        return;
    }
    if (found) {
        uint64_t hash = hash_of(key);
        worker->fingers[hash % TREE_FINGERS] = (struct finger){hash, probe->frame};
        tree_page_prefetch_entry(page, position);
    }
    probe->frame = NULL;
}

static void probe_entry(const struct frame_pool *pool, struct probe *probe)
{
    probe->child = tree_page_child(probe->frame->bytes, probe->child_index);
    frame_pool_prefetch_hint(pool, probe->child);
}

static void probe_child(const struct frame_pool *pool, struct probe *probe)
{
    frame_touch(probe->frame);
    probe->frame = frame_pool_hint(pool, probe->child);
    prefetch_frame(probe->frame);
}

static void prefetch_group(struct tree_worker *worker, const struct store_key *keys, size_t count)
{
    const struct frame_pool *pool = &worker->cache->pool;
    struct probe probes[PREFETCH_GROUP];
    for (size_t i = 0; i < count; i++)
        probes[i] = (struct probe){.frame = frame_pool_hint(pool, top_page(keys[i].tree))};
    bool descending = true;
    for (unsigned round = 0; descending && round <= TREE_LEVEL_MAX; round++) {
        descending = false;
        for (size_t i = 0; i < count; i++)
            if (probes[i].frame)
                probe_page(worker, keys[i], &probes[i]);
        for (size_t i = 0; i < count; i++)
            if (probes[i].frame)
                probe_entry(pool, &probes[i]);
        for (size_t i = 0; i < count; i++) {
            if (probes[i].frame) {
                probe_child(pool, &probes[i]);
                descending = true;
            }
        }
    }
}

void tree_prefetch(struct tree_worker *worker, const struct store_key *keys, size_t count)
{
    RACY_READS_BEGIN();
    for (size_t first = 0; first < count; first += PREFETCH_GROUP)
        prefetch_group(worker, keys + first, min_u64(count - first, PREFETCH_GROUP));
    RACY_READS_END();
}

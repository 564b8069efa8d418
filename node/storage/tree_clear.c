#include "node/storage/tree_clear.h"

#include "node/storage/overflow.h"
#include "node/storage/root.h"
#include "node/storage/tree_page.h"

struct clearing {
    struct cache *cache;
    void (*step)(void *context);
    void *context;
};

static bool remove_values(const struct clearing *clearing, uint32_t page, const uint8_t *leaf)
{
    for (size_t i = 0; i < tree_page_count(leaf); i++) {
        struct payload payload;
        if (!payload_decode(tree_page_entry(leaf, i).payload, &payload))
            return cache_report_damage(clearing->cache, page) == ACCESS_OK;
        if (!payload.overflows)
            continue;
        if (!overflow_remove(clearing->cache, &payload))
            return false;
        clearing->step(clearing->context);
    }
    return true;
}

/* The top page stays, as an empty leaf. */
static bool clear_page(const struct clearing *clearing, uint32_t page, unsigned parent_level)
{
    struct cache *cache = clearing->cache;
    struct frame *frame = cache_latch(cache, page);
    if (!frame)
        return false;
    unsigned level = tree_page_level(frame->bytes);
    if (level >= parent_level) {
        frame_unlatch_unchanged(frame);
        return cache_report_damage(cache, page) == ACCESS_OK;
    }
    uint8_t copy[PAGE_BYTES];
    memcpy(copy, frame->bytes, PAGE_BYTES);
    if (page < FIRST_FREE_PAGE) {
        tree_page_init(cache_change(cache, frame), (uint8_t)(page - FIRST_TOP_PAGE), 0, NO_PAGE);
        frame_unlatch(frame);
    } else {
        cache_remove_latched(cache, frame);
    }
    clearing->step(clearing->context);

    if (level == 0)
        return remove_values(clearing, page, copy);
    for (size_t i = 0; i <= tree_page_count(copy); i++)
        if (!clear_page(clearing, tree_page_child(copy, i), level))
            return false;
    return true;
}

bool tree_clear(struct cache *cache, uint8_t tree, void (*step)(void *context), void *context)
{
    return clear_page(&(struct clearing){cache, step, context}, FIRST_TOP_PAGE + (uint32_t)tree,
                      TREE_LEVEL_MAX + 1);
}

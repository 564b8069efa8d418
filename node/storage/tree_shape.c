#include "node/storage/tree_shape.h"

/* A merged page keeps some room, so that the next insert does not split it again. */
#define MERGED_BYTES_MAX (TREE_PAGE_CAPACITY * 7 / 8)

struct family {
    struct frame *page;
    struct frame *parent; /* NULL for the top page */
    size_t child_index;
};

static bool latch_family(struct cache *cache, struct store_key key, unsigned level,
                         struct family *family)
{
    struct descent descent = {.key = key, .level = level};
    while (tree_descend(cache, &descent)) {
        *family = (struct family){descent.page.frame, descent.parent.frame, descent.child_index};
        if (family->parent && !glimpse_latch(descent.parent))
            continue;
        if (glimpse_latch(descent.page))
            return true;
        if (family->parent)
            frame_unlatch_unchanged(family->parent);
    }
    return false;
}

static void leave_unchanged(const struct family *family)
{
    frame_unlatch_unchanged(family->page);
    if (family->parent)
        frame_unlatch_unchanged(family->parent);
}

/* The top page's contents move to a new only child, which can then split like any other page. */
static void add_level(struct cache *cache, struct frame *top, uint8_t tree)
{
    struct frame *child = cache_add_page(cache);
    memcpy(child->bytes, top->bytes, PAGE_BYTES);
    tree_page_init(cache_change(cache, top), tree, tree_page_level(child->bytes) + 1,
                   frame_page(child));
    frame_unlatch(child);
    frame_unlatch(top);
}

/* Returns 0, or the room that the parent needs first. */
static size_t split(struct cache *cache, const struct family *family, struct slice key)
{
    const uint8_t *page = family->page->bytes;
    bool found;
    size_t point = tree_page_split_point(page, tree_page_search(page, key, &found));
    struct slice separator = tree_page_separator(page, point);
    size_t bytes = tree_entry_bytes(separator.size, TREE_CHILD_BYTES);
    if (!tree_page_has_room(family->parent->bytes, bytes)) {
        leave_unchanged(family);
        return bytes;
    }
    struct frame *right = cache_add_page(cache);
    uint8_t *parent = cache_change(cache, family->parent);
    store_u32(tree_page_insert(parent, family->child_index, separator, TREE_CHILD_BYTES),
              frame_page(right));
    tree_page_split(cache_change(cache, family->page), point, right->bytes);
    frame_unlatch(right);
    frame_unlatch(family->page);
    frame_unlatch(family->parent);
    return 0;
}

bool tree_make_room(struct cache *cache, struct store_key key, size_t bytes)
{
    for (unsigned level = 0; bytes; level++) {
        struct family family;
        if (!latch_family(cache, key, level, &family))
            return false;
        const uint8_t *page = family.page->bytes;
        if (tree_page_level(page) != level || tree_page_has_room(page, bytes)) {
            leave_unchanged(&family);
            break;
        }
        /* Only oversized entries fill a page with fewer than two. */
        if (tree_page_count(page) < 2 || level == TREE_LEVEL_MAX) {
            cache_report_damage(cache, frame_page(family.page));
            leave_unchanged(&family);
            return false;
        }
        if (!family.parent) {
            add_level(cache, family.page, key.tree);
            break;
        }
        bytes = split(cache, &family, key.bytes);
    }
    return true;
}

enum step {
    STEP_MERGED,
    STEP_STUCK, /* the page is sparse, but has no neighbour with room */
    STEP_NOT_NEEDED,
    STEP_FAILED,
};

static struct frame *latch_child(struct cache *cache, const struct frame *parent, size_t index)
{
    uint32_t page = tree_page_child(parent->bytes, index);
    struct frame *child = cache_link_avoids(cache, page, parent) ? cache_latch(cache, page) : NULL;
    if (!child || tree_page_level(child->bytes) + 1 == tree_page_level(parent->bytes))
        return child;
    frame_unlatch_unchanged(child);
    cache_report_damage(cache, page);
    return NULL;
}

/* Each of the next two lets go of the family if it merges, and else keeps it. */
static enum step remove_level(struct cache *cache, struct frame *top)
{
    if (tree_page_level(top->bytes) == 0 || tree_page_count(top->bytes) > 0)
        return STEP_NOT_NEEDED;
    struct frame *child = latch_child(cache, top, 0);
    if (!child)
        return STEP_FAILED;
    memcpy(cache_change(cache, top), child->bytes, PAGE_BYTES);
    cache_remove_latched(cache, child);
    frame_unlatch(top);
    return STEP_MERGED;
}

static enum step merge_with(struct cache *cache, const struct family *family, size_t index)
{
    if (!cache_link_avoids(cache, tree_page_child(family->parent->bytes, index), family->page))
        return STEP_FAILED;
    struct frame *neighbour = latch_child(cache, family->parent, index);
    if (!neighbour)
        return STEP_FAILED;
    struct frame *left = index < family->child_index ? neighbour : family->page;
    struct frame *right = index < family->child_index ? family->page : neighbour;
    size_t position = min_u64(index, family->child_index);
    struct slice separator = tree_page_entry(family->parent->bytes, position).key;
    size_t limit = tree_page_count(family->page->bytes) ? MERGED_BYTES_MAX : TREE_PAGE_CAPACITY;
    if (tree_page_merged_bytes(left->bytes, separator, right->bytes) > limit) {
        frame_unlatch_unchanged(neighbour);
        return STEP_STUCK;
    }
    tree_page_merge(cache_change(cache, left), separator, right->bytes);
    tree_page_remove(cache_change(cache, family->parent), position);
    cache_remove_latched(cache, right);
    frame_unlatch(left);
    frame_unlatch(family->parent);
    return STEP_MERGED;
}

static enum step merge_family(struct cache *cache, const struct family *family)
{
    if (!family->parent)
        return remove_level(cache, family->page);
    if (!tree_page_is_sparse(family->page->bytes))
        return STEP_NOT_NEEDED;
    enum step step = STEP_STUCK;
    if (family->child_index > 0)
        step = merge_with(cache, family, family->child_index - 1);
    if (step == STEP_STUCK && family->child_index < tree_page_count(family->parent->bytes))
        step = merge_with(cache, family, family->child_index + 1);
    return step;
}

bool tree_merge_sparse(struct cache *cache, struct store_key key)
{
    unsigned changed_level = 0; /* the highest at which a page has lost an entry */
    for (unsigned level = 0; level <= changed_level;) {
        struct family family;
        if (!latch_family(cache, key, level, &family))
            return false;
        bool only_child = family.parent && tree_page_count(family.parent->bytes) == 0;
        enum step step = merge_family(cache, &family);
        if (step != STEP_MERGED)
            leave_unchanged(&family);
        if (step == STEP_FAILED)
            return false;
        if (step == STEP_MERGED || only_child)
            changed_level = (unsigned)max_u64(changed_level, level + 1);
        /* A merge gives the pages below it new neighbours. */
        level = step == STEP_MERGED ? 0 : level + 1;
    }
    return true;
}

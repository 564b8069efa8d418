#include "node/storage/walk.h"

#include <stdlib.h>

#include "node/storage/overflow.h"

#define PAGES_PER_STEP 32

/* The keys that a page may hold: [low, high), or from `low` on. */
struct bounds {
    struct slice low;
    struct slice high;
    bool has_high;
};

struct stop {
    uint32_t page;
    size_t next; /* entry of a leaf, or child of an inner page */
    struct bounds bounds;
    uint8_t bytes[PAGE_BYTES];
};

struct walk {
    struct page_file *file;
    const struct manifest *manifest;
    struct free_set unseen;
    uint64_t pages_read;
    uint64_t items[STORE_TREES];
    uint8_t trees_begun;
    bool ended;
    struct stop *path[TREE_LEVEL_MAX + 1];
    size_t depth;
    struct buffer value;
};

struct walk *walk_new(struct page_file *file, const struct manifest *manifest)
{
    struct walk *walk = allocate(sizeof *walk);
    walk->file = file;
    walk->manifest = manifest;
    free_set_resize(&walk->unseen, page_table_limit(&manifest->table));
    return walk;
}

void walk_free(struct walk *walk)
{
    if (!walk)
        return;
    for (size_t i = 0; i < COUNT_OF(walk->path); i++)
        free(walk->path[i]);
    free_set_destroy(&walk->unseen);
    buffer_free(&walk->value);
    free(walk);
}

static bool read_page(struct walk *walk, uint32_t page, uint8_t *bytes, struct error *error)
{
    struct place place = page_table_get(&walk->manifest->table, page);
    if (place.block == NO_BLOCK || !free_set_claim(&walk->unseen, page)) {
        page_file_damaged(walk->file, "a missing or twice-used page,", page, error);
        return false;
    }
    walk->pages_read++;
    return page_file_read(walk->file, place, page_identity(0, page), bytes, error);
}

static bool malformed(struct walk *walk, uint32_t page, struct error *error)
{
    return page_file_damaged(walk->file, "a malformed page,", page, error);
}

/* --- Large values --- */

static bool read_data_page(struct walk *walk, uint32_t page, size_t number, struct error *error)
{
    uint8_t bytes[PAGE_BYTES];
    size_t offset = number * OVERFLOW_DATA_BYTES;
    if (page == NO_PAGE)
        return true;
    if (!read_page(walk, page, bytes, error))
        return false;
    if (bytes[0] != OVERFLOW_DATA || offset >= walk->value.size)
        return malformed(walk, page, error);
    memcpy(walk->value.data + offset, bytes + OVERFLOW_HEADER_BYTES,
           min_u64(OVERFLOW_DATA_BYTES, walk->value.size - offset));
    return true;
}

static bool read_list_page(struct walk *walk, uint32_t page, size_t number, struct error *error)
{
    uint8_t bytes[PAGE_BYTES];
    if (page == NO_PAGE)
        return true;
    if (!read_page(walk, page, bytes, error))
        return false;
    if (bytes[0] != OVERFLOW_LIST)
        return malformed(walk, page, error);
    for (size_t i = 0; i < OVERFLOW_LIST_LINKS; i++)
        if (!read_data_page(walk, load_u32(bytes + overflow_link_at(i)),
                            number * OVERFLOW_LIST_LINKS + i, error))
            return false;
    return true;
}

static bool read_large_value(struct walk *walk, struct payload *payload, struct error *error)
{
    size_t size = payload->item.size;
    walk->value.size = 0;
    payload->value = memset(buffer_extend(&walk->value, size), 0, size);
    for (size_t i = 0; i < PAYLOAD_LINKS; i++)
        if (!(overflow_uses_lists(size) ? read_list_page(walk, payload->links[i], i, error)
                                        : read_data_page(walk, payload->links[i], i, error)))
            return false;
    return true;
}

/* --- Trees --- */

static uint8_t current_tree(const struct walk *walk)
{
    return (uint8_t)(walk->trees_begun - 1);
}

static bool keeps_to(const uint8_t *page, struct bounds bounds)
{
    size_t count = tree_page_count(page);
    return count == 0 || (slice_compare(tree_page_entry(page, 0).key, bounds.low) >= 0 &&
                          (!bounds.has_high ||
                           slice_compare(tree_page_entry(page, count - 1).key, bounds.high) < 0));
}

static bool enter_page(struct walk *walk, uint32_t page, struct bounds bounds, struct error *error)
{
    if (!walk->path[walk->depth])
        walk->path[walk->depth] = allocate(sizeof(struct stop));
    struct stop *stop = walk->path[walk->depth];
    stop->page = page;
    stop->next = 0;
    stop->bounds = bounds;
    if (!read_page(walk, page, stop->bytes, error))
        return false;
    bool level_fits = walk->depth == 0 || tree_page_level(stop->bytes) + walk->depth ==
                                              tree_page_level(walk->path[0]->bytes);
    if (!level_fits || !tree_page_is_sound(stop->bytes) || !tree_page_is_ordered(stop->bytes) ||
        !keeps_to(stop->bytes, bounds) || tree_page_tree(stop->bytes) != current_tree(walk))
        return malformed(walk, page, error);
    walk->depth++;
    return true;
}

static bool enter_next_child(struct walk *walk, struct stop *parent, struct error *error)
{
    size_t index = parent->next++;
    struct bounds bounds = parent->bounds;
    if (index > 0)
        bounds.low = tree_page_entry(parent->bytes, index - 1).key;
    if (index < tree_page_count(parent->bytes)) {
        bounds.high = tree_page_entry(parent->bytes, index).key;
        bounds.has_high = true;
    }
    return enter_page(walk, tree_page_child(parent->bytes, index), bounds, error);
}

static bool visit_next_item(struct walk *walk, struct stop *leaf, store_visit_fn *visit,
                            void *context, struct error *error)
{
    struct tree_entry entry = tree_page_entry(leaf->bytes, leaf->next++);
    struct payload payload;
    if (!payload_decode(entry.payload, &payload) ||
        (!payload.overflows && payload_must_overflow(entry.key.size, payload.item.size)))
        return malformed(walk, leaf->page, error);
    if (payload.overflows && !read_large_value(walk, &payload, error))
        return false;
    struct store_key key = {current_tree(walk), entry.key};
    walk->items[key.tree]++;
    walk->ended =
        visit && !visit(context, key, &payload.item, slice_of(payload.value, payload.item.size));
    return true;
}

static bool check_totals(struct walk *walk, struct error *error)
{
    const struct root *root = &walk->manifest->root;
    for (size_t tree = 0; tree < STORE_TREES; tree++)
        if (walk->items[tree] != root->items[tree])
            return page_file_damaged(walk->file, "a wrong count of items in tree", tree, error);
    if (walk->pages_read != root->page_count)
        return page_file_damaged(
            walk->file, "pages that no tree owns:", root->page_count - walk->pages_read, error);
    walk->ended = true;
    return true;
}

static bool begin_next_tree(struct walk *walk, struct error *error)
{
    if (walk->trees_begun == STORE_TREES)
        return check_totals(walk, error);
    uint32_t top = FIRST_TOP_PAGE + (uint32_t)walk->trees_begun++;
    return page_table_get(&walk->manifest->table, top).block == NO_BLOCK ||
           enter_page(walk, top, (struct bounds){0}, error);
}

static bool advance(struct walk *walk, store_visit_fn *visit, void *context, struct error *error)
{
    if (walk->depth == 0)
        return begin_next_tree(walk, error);
    struct stop *stop = walk->path[walk->depth - 1];
    size_t count = tree_page_count(stop->bytes);
    if (tree_page_level(stop->bytes) > 0 && stop->next <= count)
        return enter_next_child(walk, stop, error);
    if (stop->next < count)
        return visit_next_item(walk, stop, visit, context, error);
    walk->depth--;
    return true;
}

bool walk_step(struct walk *walk, store_visit_fn *visit, void *context, bool *done,
               struct error *error)
{
    uint64_t limit = walk->pages_read + PAGES_PER_STEP;
    while (!walk->ended && walk->pages_read < limit)
        if (!advance(walk, visit, context, error))
            return false;
    *done = walk->ended;
    return true;
}

bool walk_all(struct page_file *file, const struct manifest *manifest, store_visit_fn *visit,
              void *context, const struct meter *meter, struct error *error)
{
    struct walk *walk = walk_new(file, manifest);
    bool sound = true;
    for (bool done = false; sound && !done;) {
        sound = walk_step(walk, visit, context, &done, error);
        meter_report(meter, "checking the trees", walk->pages_read * PAGE_BYTES,
                     manifest->root.page_count * PAGE_BYTES);
    }
    walk_free(walk);
    return sound;
}

#include "node/storage/page_map.h"

#include <stdlib.h>

#include "common/base/invariant.h"
#include "node/storage/root.h"

#define CHANGES_PER_LOCK 1024

struct change {
    uint32_t page;
    struct place place;
};

struct changes {
    struct change *list;
    size_t count;
    size_t capacity;
    uint32_t *positions; /* by page: one more than its index in the list, or 0 */
    size_t positions_capacity;
};

struct page_map {
    struct space *space;
    pthread_mutex_t mutex;
    struct page_table *published;
    struct changes layers[2];
    struct free_set ids;
};

static struct change *changes_find(const struct changes *changes, uint32_t page)
{
    uint32_t position = page < changes->positions_capacity ? changes->positions[page] : 0;
    return position ? &changes->list[position - 1] : NULL;
}

static void changes_push(struct changes *changes, struct change change)
{
    changes->list =
        array_reach(changes->list, &changes->capacity, changes->count + 1, sizeof change);
    changes->positions = array_reach(changes->positions, &changes->positions_capacity,
                                     (size_t)change.page + 1, sizeof *changes->positions);
    changes->list[changes->count++] = change;
    changes->positions[change.page] = (uint32_t)changes->count;
}

static struct change changes_pop(struct changes *changes)
{
    struct change change = changes->list[--changes->count];
    changes->positions[change.page] = 0;
    return change;
}

static void forget(struct page_map *map)
{
    for (size_t i = 0; i < COUNT_OF(map->layers); i++) {
        free(map->layers[i].list);
        free(map->layers[i].positions);
        map->layers[i] = (struct changes){0};
    }
    free_set_destroy(&map->ids);
}

struct page_map *page_map_new(struct page_table *published, struct space *space)
{
    struct page_map *map = allocate(sizeof *map);
    map->published = published;
    map->space = space;
    pthread_mutex_init(&map->mutex, NULL);
    return map;
}

void page_map_free(struct page_map *map)
{
    forget(map);
    pthread_mutex_destroy(&map->mutex);
    free(map);
}

void page_map_reset(struct page_map *map)
{
    pthread_mutex_lock(&map->mutex);
    forget(map);
    free_set_resize(&map->ids, max_u64(page_table_limit(map->published), FIRST_FREE_PAGE));
    for (uint32_t page = 0; page < map->ids.limit; page++)
        if (page < FIRST_FREE_PAGE || page_table_get(map->published, page).block != NO_BLOCK)
            free_set_claim(&map->ids, page);
    pthread_mutex_unlock(&map->mutex);
}

static void release(struct page_map *map, struct place place)
{
    if (place.block != NO_BLOCK)
        space_release(map->space, &place.block, 1);
}

static void record(struct page_map *map, enum layer layer, uint32_t page, struct place place)
{
    struct change *earlier = changes_find(&map->layers[layer], page);
    if (earlier) {
        release(map, earlier->place);
        earlier->place = place;
    } else {
        changes_push(&map->layers[layer], (struct change){page, place});
    }
}

uint32_t page_map_add_page(struct page_map *map)
{
    uint32_t page = NO_PAGE;
    pthread_mutex_lock(&map->mutex);
    if (!map->ids.free_count)
        free_set_resize(&map->ids, map->ids.limit + 1);
    free_set_take(&map->ids, &page, 1);
    pthread_mutex_unlock(&map->mutex);
    INVARIANT(page >= FIRST_FREE_PAGE && page < PAGE_IDS_MAX);
    return page;
}

void page_map_remove_page(struct page_map *map, uint32_t page)
{
    INVARIANT(page >= FIRST_FREE_PAGE);
    pthread_mutex_lock(&map->mutex);
    record(map, LAYER_OPEN, page, (struct place){0});
    free_set_release(&map->ids, page);
    pthread_mutex_unlock(&map->mutex);
}

uint64_t page_map_page_count(struct page_map *map)
{
    pthread_mutex_lock(&map->mutex);
    uint64_t count = map->ids.limit - map->ids.free_count - FIRST_TOP_PAGE;
    pthread_mutex_unlock(&map->mutex);
    return count;
}

uint64_t page_map_id_limit(struct page_map *map)
{
    pthread_mutex_lock(&map->mutex);
    uint64_t limit = map->ids.limit;
    pthread_mutex_unlock(&map->mutex);
    return limit;
}

struct place page_map_find(struct page_map *map, uint32_t page)
{
    pthread_mutex_lock(&map->mutex);
    const struct change *change = changes_find(&map->layers[LAYER_OPEN], page);
    if (!change)
        change = changes_find(&map->layers[LAYER_CUT], page);
    struct place place = change ? change->place : page_table_get(map->published, page);
    pthread_mutex_unlock(&map->mutex);
    return place;
}

void page_map_record(struct page_map *map, enum layer layer, uint32_t page, struct place place)
{
    pthread_mutex_lock(&map->mutex);
    record(map, layer, page, place);
    pthread_mutex_unlock(&map->mutex);
}

void page_map_cut(struct page_map *map)
{
    pthread_mutex_lock(&map->mutex);
    struct changes empty = map->layers[LAYER_CUT];
    INVARIANT(empty.count == 0);
    map->layers[LAYER_CUT] = map->layers[LAYER_OPEN];
    map->layers[LAYER_OPEN] = empty;
    pthread_mutex_unlock(&map->mutex);
}

void page_map_abandon_cut(struct page_map *map)
{
    pthread_mutex_lock(&map->mutex);
    while (map->layers[LAYER_CUT].count) {
        struct change change = changes_pop(&map->layers[LAYER_CUT]);
        if (changes_find(&map->layers[LAYER_OPEN], change.page))
            release(map, change.place);
        else
            changes_push(&map->layers[LAYER_OPEN], change);
    }
    pthread_mutex_unlock(&map->mutex);
}

size_t page_map_table_blocks_needed(struct page_map *map, uint64_t marked)
{
    pthread_mutex_lock(&map->mutex);
    size_t blocks = page_table_blocks_needed(map->ids.limit, map->layers[LAYER_CUT].count + marked);
    pthread_mutex_unlock(&map->mutex);
    return blocks;
}

void page_map_apply_cut(struct page_map *map, struct block_list *replaced)
{
    struct changes *cut = &map->layers[LAYER_CUT];
    for (bool more = true; more;) {
        pthread_mutex_lock(&map->mutex);
        for (size_t i = 0; i < CHANGES_PER_LOCK && cut->count; i++) {
            struct change change = changes_pop(cut);
            uint32_t old = page_table_set(map->published, change.page, change.place);
            if (old != NO_BLOCK)
                *block_list_extend(replaced, 1) = old;
        }
        more = cut->count > 0;
        pthread_mutex_unlock(&map->mutex);
    }
}

#include "node/storage/space.h"

#include <stdlib.h>

#include "common/base/invariant.h"

#define SPARE_MARGIN 1 /* taking a block may raise the reserve by one */
#define GROWTH_MIN 32
#define GROWTH_MAX (64 * MIB / PAGE_BYTES)

struct held_block {
    uint32_t block;
    uint64_t last_sequence; /* of the last checkpoint that used it */
};

struct space {
    struct page_file *file;
    struct failure *failure;
    atomic_bool full;
    pthread_mutex_t resize_mutex; /* held while the file's length changes; taken first */

    pthread_mutex_t mutex; /* guards the rest, and is never held across the disk */
    struct free_set blocks;
    bool packing;
    size_t note_blocks;
    uint64_t sequence;  /* counts published checkpoints */
    uint64_t *taken_at; /* by block: only checkpoints after this sequence can use it */
    size_t taken_at_capacity;
    struct list pins;
    struct held_block *held;
    size_t held_count;
    size_t held_capacity;
};

struct space *space_new(struct page_file *file, struct failure *failure)
{
    struct space *space = allocate(sizeof *space);
    space->file = file;
    space->failure = failure;
    pthread_mutex_init(&space->resize_mutex, NULL);
    pthread_mutex_init(&space->mutex, NULL);
    list_init(&space->pins);
    return space;
}

void space_free(struct space *space)
{
    free_set_destroy(&space->blocks);
    free(space->taken_at);
    free(space->held);
    pthread_mutex_destroy(&space->resize_mutex);
    pthread_mutex_destroy(&space->mutex);
    free(space);
}

static void set_limit(struct space *space, uint64_t limit)
{
    free_set_resize(&space->blocks, limit);
    space->taken_at =
        array_reach(space->taken_at, &space->taken_at_capacity, limit, sizeof *space->taken_at);
}

void space_reset(struct space *space, struct free_set *blocks, size_t note_blocks)
{
    pthread_mutex_lock(&space->mutex);
    INVARIANT(list_empty(&space->pins));
    free_set_destroy(&space->blocks);
    space->blocks = *blocks;
    *blocks = (struct free_set){0};
    set_limit(space, space->blocks.limit);
    space->note_blocks = note_blocks;
    space->sequence++;
    atomic_store(&space->full, false);
    pthread_mutex_unlock(&space->mutex);
}

bool space_is_full(const struct space *space)
{
    return atomic_load_explicit(&space->full, memory_order_relaxed);
}

void space_count(struct space *space, uint64_t *total_blocks, uint64_t *free_blocks)
{
    pthread_mutex_lock(&space->mutex);
    *total_blocks = space->blocks.limit;
    *free_blocks = space->blocks.free_count;
    pthread_mutex_unlock(&space->mutex);
}

/* --- The length of the file --- */

/* The share that follows the data is eight times what a whole new page table takes. */
static uint64_t reserve(const struct space *space)
{
    uint64_t used = space->blocks.limit - space->blocks.free_count;
    return SPACE_RESERVE_MIN + used / 64 + space->note_blocks;
}

static uint64_t growth_step(uint64_t limit)
{
    return min_u64(max_u64(limit / 8, GROWTH_MIN), GROWTH_MAX);
}

static uint64_t shortfall(struct space *space, uint64_t dirty_pages, uint64_t *limit)
{
    pthread_mutex_lock(&space->mutex);
    uint64_t missing = excess(dirty_pages + reserve(space), space->blocks.free_count);
    *limit = space->blocks.limit;
    pthread_mutex_unlock(&space->mutex);
    return missing;
}

static bool resize_file(struct space *space, uint64_t limit)
{
    struct error error;
    if (limit > BLOCKS_MAX || failure_happened(space->failure))
        return false;
    if (file_resize(space->file->buffered, limit * PAGE_BYTES, &error))
        return true;
    return error.kind != ERROR_NO_SPACE && failure_record(space->failure, &error);
}

static bool grow_to(struct space *space, uint64_t limit)
{
    if (!resize_file(space, limit))
        return false;
    pthread_mutex_lock(&space->mutex);
    set_limit(space, limit);
    pthread_mutex_unlock(&space->mutex);
    return true;
}

/* The resize mutex is held. */
static void provide(struct space *space, uint64_t dirty_pages)
{
    uint64_t limit;
    uint64_t missing = shortfall(space, dirty_pages, &limit);
    bool enough = !missing || grow_to(space, limit + missing + growth_step(limit)) ||
                  grow_to(space, limit + missing);
    atomic_store(&space->full, !enough && !failure_happened(space->failure));
}

void space_expect(struct space *space, uint64_t dirty_pages)
{
    uint64_t limit;
    if (space_is_full(space) || !shortfall(space, dirty_pages, &limit) ||
        pthread_mutex_trylock(&space->resize_mutex) != 0)
        return;
    provide(space, dirty_pages);
    pthread_mutex_unlock(&space->resize_mutex);
}

void space_seek(struct space *space, uint64_t dirty_pages)
{
    pthread_mutex_lock(&space->resize_mutex);
    provide(space, dirty_pages);
    pthread_mutex_unlock(&space->resize_mutex);
}

static uint64_t packed_limit(const struct space *space, uint64_t dirty_pages)
{
    return space->blocks.limit - space->blocks.free_count + dirty_pages + reserve(space);
}

uint64_t space_packed_limit(struct space *space, uint64_t dirty_pages)
{
    pthread_mutex_lock(&space->mutex);
    uint64_t limit = packed_limit(space, dirty_pages);
    pthread_mutex_unlock(&space->mutex);
    return limit;
}

void space_set_packing(struct space *space, bool packing)
{
    pthread_mutex_lock(&space->mutex);
    space->packing = packing;
    pthread_mutex_unlock(&space->mutex);
}

void space_trim(struct space *space, uint64_t dirty_pages, uint64_t blocks_min)
{
    pthread_mutex_lock(&space->resize_mutex);
    pthread_mutex_lock(&space->mutex);
    struct free_set *blocks = &space->blocks;
    uint64_t wanted = packed_limit(space, dirty_pages);
    uint64_t limit = max_u64(wanted + growth_step(wanted), free_set_taken_limit(blocks));
    limit = max_u64(limit, blocks_min);
    bool worthwhile = limit + (space->packing ? 1 : growth_step(limit)) <= blocks->limit;
    if (worthwhile)
        set_limit(space, limit);
    pthread_mutex_unlock(&space->mutex);
    if (worthwhile)
        resize_file(space, limit);
    pthread_mutex_unlock(&space->resize_mutex);
}

/* --- Blocks --- */

static bool take_free(struct space *space, uint32_t *blocks, size_t count)
{
    pthread_mutex_lock(&space->mutex);
    bool enough = space->blocks.free_count >= count;
    if (enough) {
        size_t run = space->packing ? 1 : count;
        for (size_t i = 0; i < count; i += run)
            free_set_take(&space->blocks, blocks + i, run);
        for (size_t i = 0; i < count; i++)
            space->taken_at[blocks[i]] = space->sequence;
    }
    pthread_mutex_unlock(&space->mutex);
    return enough;
}

bool space_take(struct space *space, uint32_t *blocks, size_t count, struct error *error)
{
    for (bool full = false; failure_check(space->failure, error); full = space_is_full(space)) {
        if (take_free(space, blocks, count))
            return true;
        if (full)
            return FAIL(error, ERROR_NO_SPACE, "no space is left for %s/%s; free some on its disk",
                        space->file->disk->path, space->file->name);
        space_seek(space, count);
    }
    return false;
}

bool space_take_spare(struct space *space, uint32_t limit, uint64_t dirty_pages, uint32_t *block)
{
    pthread_mutex_lock(&space->mutex);
    bool has_spare = packed_limit(space, dirty_pages) + SPARE_MARGIN < space->blocks.limit &&
                     free_set_take(&space->blocks, block, 1);
    bool taken = has_spare && *block < limit;
    if (taken)
        space->taken_at[*block] = space->sequence;
    else if (has_spare)
        free_set_release(&space->blocks, *block);
    pthread_mutex_unlock(&space->mutex);
    return taken;
}

void space_release(struct space *space, const uint32_t *blocks, size_t count)
{
    pthread_mutex_lock(&space->mutex);
    for (size_t i = 0; i < count; i++)
        free_set_release(&space->blocks, blocks[i]);
    pthread_mutex_unlock(&space->mutex);
}

/* Blocks that came after a pin are not held, so a pin costs at most one copy of the data, however
 * long it lasts. */
static void release_or_hold(struct space *space, struct held_block candidate)
{
    LIST_EACH (link, &space->pins) {
        uint64_t pinned = CONTAINER_OF(link, struct space_pin, link)->sequence;
        if (space->taken_at[candidate.block] < pinned && pinned <= candidate.last_sequence) {
            space->held = array_reach(space->held, &space->held_capacity, space->held_count + 1,
                                      sizeof *space->held);
            space->held[space->held_count++] = candidate;
            return;
        }
    }
    free_set_release(&space->blocks, candidate.block);
}

void space_publish(struct space *space, const struct block_list *replaced, size_t note_blocks)
{
    pthread_mutex_lock(&space->mutex);
    for (size_t i = 0; i < replaced->count; i++)
        release_or_hold(space, (struct held_block){replaced->blocks[i], space->sequence});
    space->sequence++;
    space->note_blocks = note_blocks;
    pthread_mutex_unlock(&space->mutex);
}

void space_pin(struct space *space, struct space_pin *pin)
{
    pthread_mutex_lock(&space->mutex);
    pin->sequence = space->sequence;
    list_append(&space->pins, &pin->link);
    pthread_mutex_unlock(&space->mutex);
}

void space_unpin(struct space *space, struct space_pin *pin)
{
    pthread_mutex_lock(&space->mutex);
    list_remove(&pin->link);
    size_t count = space->held_count;
    space->held_count = 0;
    for (size_t i = 0; i < count; i++)
        release_or_hold(space, space->held[i]);
    pthread_mutex_unlock(&space->mutex);
}

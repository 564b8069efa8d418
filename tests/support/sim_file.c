#include "tests/support/sim_file.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "common/base/checksum.h"
#include "common/base/invariant.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "common/base/random.h"

#define BLOCK_SIZE ((size_t)4096)

/* NULL stands for a block of zeros. */
struct block {
    atomic_uint references;
    uint8_t bytes[BLOCK_SIZE];
};

/* Bytes past `size` are zero. `blocks` reaches only as far as the file has been written. */
struct image {
    uint64_t size;
    struct block **blocks;
    size_t block_count;
};

/* A write of [start, end) that left its block as `block`; with no block, a resize to `end`. */
struct change {
    struct block *block;
    uint64_t start;
    uint64_t end;
    bool continues; /* part of the same call as the change before */
};

struct sim_file {
    struct image current;
    struct image durable;
    struct change *changes;
    size_t change_count;
    size_t change_capacity;
};

static const uint8_t zeros[BLOCK_SIZE];

static struct block *block_share(struct block *block)
{
    if (block)
        atomic_fetch_add(&block->references, 1);
    return block;
}

static void block_release(struct block *block)
{
    if (block && atomic_fetch_sub(&block->references, 1) == 1)
        free(block);
}

/* Returns the bytes of a block that only `*slot` refers to. */
static uint8_t *block_own(struct block **slot, bool keep_bytes)
{
    struct block *old = *slot;
    if (old && atomic_load(&old->references) == 1)
        return old->bytes;
    struct block *block = reallocate(NULL, sizeof *block);
    atomic_init(&block->references, 1);
    if (keep_bytes)
        memcpy(block->bytes, old ? old->bytes : zeros, BLOCK_SIZE);
    block_release(old);
    *slot = block;
    return block->bytes;
}

static struct block **image_slot(struct image *image, uint64_t offset)
{
    size_t index = offset / BLOCK_SIZE;
    if (index >= image->block_count) {
        size_t count = max_u64(index + 1, image->block_count * 2);
        image->blocks = reallocate(image->blocks, count * sizeof(struct block *));
        while (image->block_count < count)
            image->blocks[image->block_count++] = NULL;
    }
    return &image->blocks[index];
}

static const uint8_t *image_block(const struct image *image, size_t index)
{
    return index < image->block_count && image->blocks[index] ? image->blocks[index]->bytes : zeros;
}

static void image_resize(struct image *image, uint64_t size)
{
    if (size < image->size) {
        size_t kept = round_up(size, BLOCK_SIZE) / BLOCK_SIZE;
        while (image->block_count > kept)
            block_release(image->blocks[--image->block_count]);
        size_t tail = size % BLOCK_SIZE;
        if (tail && image_block(image, size / BLOCK_SIZE) != zeros)
            memset(block_own(image_slot(image, size), true) + tail, 0, BLOCK_SIZE - tail);
    }
    image->size = size;
}

static void image_free(struct image *image)
{
    for (size_t i = 0; i < image->block_count; i++)
        block_release(image->blocks[i]);
    free(image->blocks);
}

static struct image image_clone(const struct image *image)
{
    struct image clone = *image;
    clone.blocks = reallocate(NULL, image->block_count * sizeof(struct block *));
    for (size_t i = 0; i < image->block_count; i++)
        clone.blocks[i] = block_share(image->blocks[i]);
    return clone;
}

/* Gives every sector that [start, end) touches the version that it has in `block`. */
static void image_take_sectors(struct image *image, struct block *block, uint64_t start,
                               uint64_t end)
{
    struct block **slot = image_slot(image, start);
    uint64_t first = start - start % SIM_SECTOR_SIZE;
    size_t size = round_up(end, SIM_SECTOR_SIZE) - first;
    image->size = max_u64(image->size, end);
    if (size == BLOCK_SIZE) {
        block_release(*slot);
        *slot = block_share(block);
    } else {
        size_t at = first % BLOCK_SIZE;
        memcpy(block_own(slot, true) + at, block->bytes + at, size);
    }
    size_t tail = image->size % BLOCK_SIZE;
    if (image->size < first + size)
        memset(block_own(slot, true) + tail, 0, BLOCK_SIZE - tail);
}

static void make_durable(struct sim_file *file, const struct change *change)
{
    if (change->block)
        image_take_sectors(&file->durable, change->block, change->start, change->end);
    else
        image_resize(&file->durable, change->end);
}

static void add_change(struct sim_file *file, struct change change)
{
    if (file->change_count == file->change_capacity) {
        file->change_capacity = max_u64(16, file->change_capacity * 2);
        file->changes = reallocate(file->changes, file->change_capacity * sizeof change);
    }
    block_share(change.block);
    file->changes[file->change_count++] = change;
}

static void drop_changes(struct sim_file *file)
{
    while (file->change_count)
        block_release(file->changes[--file->change_count].block);
}

struct sim_file *sim_file_new(void)
{
    return allocate(sizeof(struct sim_file));
}

struct sim_file *sim_file_clone(const struct sim_file *file)
{
    struct sim_file *clone = sim_file_new();
    clone->current = image_clone(&file->current);
    clone->durable = image_clone(&file->durable);
    for (size_t i = 0; i < file->change_count; i++)
        add_change(clone, file->changes[i]);
    return clone;
}

void sim_file_free(struct sim_file *file)
{
    drop_changes(file);
    free(file->changes);
    image_free(&file->current);
    image_free(&file->durable);
    free(file);
}

uint64_t sim_file_size(const struct sim_file *file)
{
    return file->current.size;
}

void sim_file_read(const struct sim_file *file, uint64_t offset, uint8_t *to, size_t size)
{
    for (size_t done = 0; done < size;) {
        uint64_t at = offset + done;
        size_t step = min_u64(size - done, BLOCK_SIZE - at % BLOCK_SIZE);
        memcpy(to + done, image_block(&file->current, at / BLOCK_SIZE) + at % BLOCK_SIZE, step);
        done += step;
    }
}

void sim_file_write(struct sim_file *file, uint64_t offset, struct slice bytes)
{
    for (size_t done = 0; done < bytes.size;) {
        uint64_t at = offset + done;
        size_t step = min_u64(bytes.size - done, BLOCK_SIZE - at % BLOCK_SIZE);
        struct block **slot = image_slot(&file->current, at);
        memcpy(block_own(slot, step < BLOCK_SIZE) + at % BLOCK_SIZE, bytes.data + done, step);
        add_change(file, (struct change){*slot, at, at + step, done > 0});
        file->current.size = max_u64(file->current.size, at + step);
        done += step;
    }
}

void sim_file_resize(struct sim_file *file, uint64_t size)
{
    image_resize(&file->current, size);
    add_change(file, (struct change){.end = size});
}

void sim_file_sync(struct sim_file *file)
{
    for (size_t i = 0; i < file->change_count; i++)
        make_durable(file, &file->changes[i]);
    image_resize(&file->durable, file->current.size);
    drop_changes(file);
}

void sim_file_forget_writes(struct sim_file *file)
{
    size_t kept = 0;
    for (size_t i = 0; i < file->change_count; i++) {
        if (file->changes[i].block)
            block_release(file->changes[i].block);
        else
            file->changes[kept++] = file->changes[i];
    }
    file->change_count = kept;
}

static void keep_a_prefix(struct sim_file *file, uint64_t *random)
{
    size_t whole = random_below(random, file->change_count);
    for (size_t i = 0; i < whole; i++)
        make_durable(file, &file->changes[i]);
    struct change torn = file->changes[whole];
    if (!torn.block)
        return;
    torn.end = torn.start + random_below(random, torn.end - torn.start);
    torn.end -= torn.end % SIM_SECTOR_SIZE;
    if (torn.end > torn.start)
        make_durable(file, &torn);
}

/* A write is lost, kept or shredded as a whole: were each sector left to chance, a large write
 * would never survive intact beside an earlier one that is lost. */
static void keep_at_random(struct sim_file *file, uint64_t *random)
{
    enum {
        LOST,
        KEPT,
        SHREDDED,
        FATES
    };
    uint64_t fate = LOST;
    for (size_t i = 0; i < file->change_count; i++) {
        const struct change *change = &file->changes[i];
        if (!change->continues)
            fate = random_below(random, FATES);
        if (fate == KEPT)
            make_durable(file, change);
        if (fate != SHREDDED || !change->block)
            continue;
        for (uint64_t at = change->start; at < change->end;) {
            uint64_t end = min_u64(change->end, round_up(at + 1, SIM_SECTOR_SIZE));
            /* NOLINTBEGIN(clang-analyzer-unix.Malloc): the change holds a reference of its own. */
            if (random_below(random, 2))
                image_take_sectors(&file->durable, change->block, at, end);
            /* NOLINTEND(clang-analyzer-unix.Malloc) */
            at = end;
        }
    }
}

void sim_file_power_cut(struct sim_file *file, enum power_cut kind, uint64_t *random)
{
    if (kind == POWER_CUT_TEAR && file->change_count)
        keep_a_prefix(file, random);
    if (kind == POWER_CUT_REORDER)
        keep_at_random(file, random);
    drop_changes(file);
    image_free(&file->current);
    file->current = image_clone(&file->durable);
}

void sim_file_flip(struct sim_file *file, uint64_t offset, unsigned bit)
{
    INVARIANT(bit < 8 && offset < file->current.size);
    uint8_t mask = (uint8_t)(1U << bit);
    size_t at = offset % BLOCK_SIZE;
    block_own(image_slot(&file->current, offset), true)[at] ^= mask;
    if (offset < file->durable.size)
        block_own(image_slot(&file->durable, offset), true)[at] ^= mask;
    for (size_t i = 0; i < file->change_count; i++) {
        struct change *change = &file->changes[i];
        if (change->block && change->start / BLOCK_SIZE == offset / BLOCK_SIZE)
            block_own(&change->block, true)[at] ^= mask;
    }
}

uint64_t sim_file_digest(const struct sim_file *file, uint64_t seed)
{
    const struct image *image = &file->current;
    uint64_t digest = checksum(slice_of(&image->size, sizeof image->size), seed);
    for (size_t i = 0; i < image->block_count; i++) {
        const uint8_t *bytes = image_block(image, i);
        if (bytes != zeros && memcmp(bytes, zeros, BLOCK_SIZE) != 0)
            digest = checksum(slice_of(bytes, BLOCK_SIZE), digest + i);
    }
    return digest;
}

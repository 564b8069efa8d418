#include "client/lib/arena.h"

#include <stdlib.h>

#include "common/base/numbers.h"

#define BLOCK_SIZE (16 * KIB)

struct arena_block {
    struct arena_block *older;
    size_t size;
    size_t capacity;
    uint8_t bytes[];
};

bool client_arena_keep(struct client_arena *arena, struct slice *bytes)
{
    size_t size = round_up(bytes->size, sizeof(uint64_t));
    struct arena_block *block = arena->newest;
    if (!block || block->capacity - block->size < size) {
        size_t capacity = max_u64(size, BLOCK_SIZE);
        block = malloc(sizeof *block + capacity);
        if (!block)
            return false;
        *block = (struct arena_block){.older = arena->newest, .capacity = capacity};
        arena->newest = block;
    }
    slice_copy(block->bytes + block->size, *bytes);
    bytes->data = block->bytes + block->size;
    block->size += size;
    return true;
}

static void free_newest(struct client_arena *arena)
{
    struct arena_block *block = arena->newest;
    arena->newest = block->older;
    free(block);
}

void client_arena_clear(struct client_arena *arena)
{
    while (arena->newest && (arena->newest->older || arena->newest->capacity > BLOCK_SIZE))
        free_newest(arena);
    if (arena->newest)
        arena->newest->size = 0;
}

void client_arena_free(struct client_arena *arena)
{
    while (arena->newest)
        free_newest(arena);
}

/* Copies of bytes that stay in place until they are all dropped at once. A zeroed struct is an
 * empty arena. One thread at a time. */
#pragma once

#include "common/base/slice.h"

struct client_arena {
    struct arena_block *newest;
};

/* Points `bytes` at a copy of them. False if memory ran out. */
bool client_arena_keep(struct client_arena *arena, struct slice *bytes);

/* Drops the copies, and keeps one block for the next. */
void client_arena_clear(struct client_arena *arena);

void client_arena_free(struct client_arena *arena);

/* Empties a tree page by page, without moving any entry. Each page goes before those below it, so a
 * reader on its way down finds its parent changed and starts again. Any worker. */
#pragma once

#include "node/storage/cache.h"

/* As store_clear. False if the store has failed. */
bool tree_clear(struct cache *cache, uint8_t tree, void (*step)(void *context), void *context);

/* Splits and merges. Each is one step that latches a page with its parent and leaves the tree
 * whole. The caller holds no latch, and these return false if the store has failed. Any worker.
 *
 * There is no deadlock: a thread that holds latches waits only for a page below one that it holds,
 * and whoever has that page waits only for pages further down. */
#pragma once

#include "node/storage/tree_path.h"

/* Takes a step towards `bytes` of room in the leaf for `key`. The caller then looks again. */
bool tree_make_room(struct cache *cache, struct store_key key, size_t bytes);

static inline bool tree_page_is_sparse(const uint8_t *page)
{
    return tree_page_used_bytes(page) < TREE_PAGE_CAPACITY / 4;
}

/* Merges the sparse pages on the way to `key` with their neighbours, where they fit. */
bool tree_merge_sparse(struct cache *cache, struct store_key key);

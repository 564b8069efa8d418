/* Changes to items, as the store_* functions with the same names describe them. Each latches one
 * leaf. The caller keeps other writers of the key away, so an item may be read in one step and
 * replaced in another. Any worker. */
#pragma once

#include "node/storage/tree_path.h"

/* These two set `added` if the key is new. */
enum store_result tree_put(struct tree_worker *worker, struct store_key key, struct item_info info,
                           struct slice value, bool *added);
enum store_result tree_patch(struct tree_worker *worker, struct store_key key, size_t offset,
                             struct slice bytes, bool *added);

enum store_result tree_set_info(struct tree_worker *worker, struct store_key key,
                                struct item_info info);
enum store_result tree_delete(struct tree_worker *worker, struct store_key key);

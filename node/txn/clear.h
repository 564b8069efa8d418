/* Empties a tree, with all that describes its keys: their deadlines, images, marks and watches.
 * The caller has the tree's lock, or has the gate closed. */
#pragma once

#include "node/txn/core.h"

/* `lsn` is the end of the record. False if the store failed. */
bool clear_apply(struct core *core, struct store_worker *store, uint8_t tree, uint64_t lsn);

/* What snapshots and imports need from a store, and its users do not. */
#pragma once

#include "node/storage/pager.h"

struct pager *store_pager(struct store *store);

/* Starts again from the file that now has the store's name, under the conditions of store_revert.
 */
bool store_reopen(struct store *store, struct error *error);

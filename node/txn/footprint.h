/* The memory that an open transaction holds, for the server's limit on all its clients together.
 *
 * The transaction's own thread, inside the gate: between batches the engine may roll it back. */
#pragma once

#include "node/txn/txn.h"

/* Its effects, locks and images. */
size_t txn_memory_size(const struct txn *txn);

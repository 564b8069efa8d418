/* A random interactive transaction: reads and ranges, then puts, patches, moves and receipts. */
#pragma once

#include "tests/sim/workload.h"

static inline catena_slice to_catena(struct slice bytes)
{
    return (catena_slice){bytes.data, bytes.size};
}

static inline struct slice from_catena(catena_slice bytes)
{
    return slice_of(bytes.data, bytes.size);
}

/* CATENA_OK if it should be committed. */
catena_status transaction_perform(struct client *client, catena_txn *txn, struct attempt *attempt);

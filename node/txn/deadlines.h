/* The index of deadlines: a tree with one empty item for each user's key that has one, in order of
 * time. It is never logged, since it follows from the effects wherever they are applied or undone.
 * A key's entry belongs to whoever may write the key. Any thread, inside the gate. */
#pragma once

#include "node/txn/txn.h"

struct deadline_entry {
    uint64_t expires_ms;
    struct slice key;
};

/* Either time may be 0, for none. False if the store failed. */
bool deadlines_move(struct store_worker *worker, struct slice key, uint64_t from_ms,
                    uint64_t to_ms);

/* Reads a key of the index, and borrows from it. */
struct deadline_entry deadlines_decode(struct slice bytes);

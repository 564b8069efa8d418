/* Reads the published checkpoint back from the medium, a little at a time, and checks its
 * checksums. It pins nothing: each step looks at whichever checkpoint is published then. */
#pragma once

#include "node/storage/store.h"

/* Zeroed, it is the start of a round. */
struct scrub_position {
    unsigned level; /* of the page table */
    uint64_t number;
    bool ended;
};

/* Runs between the calls of a checkpoint, never beside store_publish or store_flush. Says how many
 * bytes it read. A damaged copy of the root is mended from the other, and counted in `mended`; any
 * other damage fails the store. */
bool scrub_step(struct store *store, struct scrub_position *position, uint64_t *size, bool *mended,
                struct error *error);

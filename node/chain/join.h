/* How a node outside an active view catches up with the tail while the chain serves: it cuts an end
 * that has diverged, then fetches log, after a copy of a checkpoint if the tail's queue no longer
 * reaches back far enough. Nothing is erased for a copy until the copy is whole. Main loop only. */
#pragma once

#include "node/chain/flow.h"
#include "node/chain/identity.h"

struct join {
    struct flow *flow;
    struct identity *identity;
    uint64_t not_before_ns;
    uint64_t told_copied;
};

/* Takes the next step, if there is one. True if the tail should now hear from the node. */
bool join_step(struct join *join);

/* True if it is close behind the tail, and in touch with every member. */
bool join_is_close(const struct join *join);

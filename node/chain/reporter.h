/* What this node tells the coordinators, through ZooKeeper. A healthy member of an active view
 * writes nothing. Main loop only. */
#pragma once

#include "node/chain/membership.h"

struct reporter {
    struct membership *membership;
    uint64_t disk_timeout_ms;
    bool leaving; /* the owner sets this to ask for a view without the node */
    struct report report;
    bool was_pressing;
    uint64_t request_until_ns;
};

/* The first report of a node that has data, written before it opens that. */
void reporter_announce(struct registry *registry, const struct member *self,
                       const struct identity *identity);

/* Writes the report if the node's state has changed, or, on a heartbeat, if it needs attention. */
void reporter_update(struct reporter *reporter, bool heartbeat);

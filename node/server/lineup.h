/* The chain in Sentinel's words, where the head is the master, every other member is a replica, and
 * every member is a sentinel; and how far a node's own picture of it can be trusted. Any thread. */
#pragma once

#include "node/chain/standing.h"
#include "node/server/outlook.h"

/* A failover is usually over this long after a lease has lapsed. */
#define LINEUP_PATIENCE_NS (1000 * NS_PER_MS)

/* A node's advertised client address, with no brackets, and its ID in Redis's 40 digits. */
struct lineup_node {
    char host[ADDRESS_SIZE];
    char port[sizeof "65535"];
    char id[40 + 1];
};

struct lineup_node lineup_node_of(const struct member *member);

/* True if the node is, or has only just stopped being sure that it is, the head. */
bool lineup_is_master(const struct outlook *outlook, const struct chain_summary *chain);

/* True for a member that has been out of touch with another for longer than a failover takes. */
static inline bool lineup_is_cut_off(const struct outlook *outlook)
{
    return outlook_leaseless_ns(outlook) >= LINEUP_PATIENCE_NS;
}

/* The data path, one turn at a time: write what has come, pass it on, tell the head, apply it; and
 * work out from what the others say how much of the log is replicated and how much is durable.
 *
 * A member writes a record to its queue before it forwards it, so the tail's word stands for all.
 * The head lets no record start unless every member has room for the largest, in ring and queue; so
 * no link needs credits of its own, and any member can take the longest log at a change of view.
 *
 * Main loop only. */
#pragma once

#include "node/chain/feed.h"
#include "node/chain/intake.h"
#include "node/chain/standing.h"

struct flow_config {
    struct runtime *runtime;
    const struct place *place;
    struct journal *journal;
    struct peers *peers;
    struct intake *intake;
    struct standing *standing;
    struct task *turn; /* posted when a feed has more to send */
    uint64_t record_size_max;
    uint64_t failure_timeout_ms;
    bool gathers; /* see chain_config */
};

struct flow {
    struct flow_config config;
    struct progress own;
    uint64_t fetched_bytes; /* of log taken other than as a member of an active view */
    struct outlet {
        struct feed feed;
        struct progress told;
    } outlets[PEERS_MAX];
    struct buffer scratch;
};

void flow_init(struct flow *flow, const struct flow_config *config);
void flow_destroy(struct flow *flow);

/* Stops every feed and the intake, and takes no more commits. */
void flow_halt(struct flow *flow);

/* The view has gone active at this member. */
void flow_activate(struct flow *flow);

/* The log was cut or replaced. */
void flow_rewind(struct flow *flow);

void flow_forget(struct flow *flow, const struct peer *peer);

/* Acts on the request in the peer's new status. */
void flow_hear(struct flow *flow, const struct peer *peer);

/* The progress to put in a status for this peer. */
struct progress flow_tell(struct flow *flow, const struct peer *peer);

/* True if replies or writers that were waiting may now go on. */
bool flow_turn(struct flow *flow);

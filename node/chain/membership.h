/* This node's way through the views: adopting one, reconciling its log, activating it, or joining
 * from outside. It alone changes the place, and with it what clients are served. Main loop only.
 *
 *   adopt ─► RECONCILING ─► READY ─► ACTIVE      as a member
 *        └─► OUTSIDE, catching up (join.h)       otherwise */
#pragma once

#include "common/seam/registry.h"
#include "node/chain/join.h"
#include "node/chain/lease.h"
#include "node/chain/reconcile.h"

struct membership_config {
    struct place *place;
    struct flow *flow; /* and through it the journal, the peers and the standing */
    struct identity *identity;
    struct leases *leases;
    struct registry *registry; /* NULL for a node on its own */
    bool in_doubt;
};

struct membership {
    struct membership_config config;
    struct join join;
    bool changed; /* peers should get a new status; the owner clears this */

    bool in_doubt;
    bool ahead;   /* of ZooKeeper */
    bool unfit;   /* it is listed in the view, but cannot serve in it */
    bool retired; /* it takes no more commits, whatever its place */
    bool was_head;
    bool forked; /* ZooKeeper has gone on from a record older than this node's view */
    enum reconcile_step step;
    uint64_t settled_lsn;
    uint64_t phase_since_ns;
    uint64_t dropped_ns;
    uint64_t rejoin_delay_ns;

    /* The record as ZooKeeper last showed it. */
    uint64_t recorded_view_id;
    bool recorded_active;
    int64_t recorded_version;
    bool may_write; /* that is news since this node's last write */
    bool writing;
    struct active_view proposed;
};

void membership_init(struct membership *membership, const struct membership_config *config);

/* ZooKeeper has this view of this node's cluster, or none if it is NULL. */
void membership_see(struct membership *membership, const struct view *view, int64_t version);
void membership_view_written(struct membership *membership, enum registry_outcome outcome);

/* The peer's status is new. */
void membership_hear(struct membership *membership, const struct peer *peer);

/* Takes whatever step has become possible. Errors go to the journal. */
void membership_step(struct membership *membership);

/* The node's data is damaged: it gives up its standing, and will join again with a copy. */
void membership_disown(struct membership *membership);

void membership_retire(struct membership *membership);

/* Serves nothing any more. */
void membership_leave(struct membership *membership);

struct log_claim membership_claim(const struct membership *membership);

/* How much of its log this node knows to have had min_replicas copies. */
uint64_t membership_settled_lsn(const struct membership *membership);

/* True if the view has this node's ID, though perhaps for an earlier run. */
bool membership_is_listed(const struct membership *membership);

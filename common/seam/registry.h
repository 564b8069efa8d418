/* What one chain keeps in ZooKeeper: a view record, changed by compare-and-set, and a report from
 * each running node. A registry reconnects, renews its session and sets its watches by itself.
 *
 * It belongs to one loop, and no callback runs inside a call. */
#pragma once

#include "common/base/slice.h"

/* The version of a view record that does not exist. */
#define REGISTRY_ABSENT ((int64_t)-1)

enum registry_outcome {
    REGISTRY_WRITTEN,
    REGISTRY_REFUSED, /* the version did not match */
    REGISTRY_UNKNOWN, /* no answer; the write may yet take effect */
};

struct registry_events {
    /* The record, after each change and each reconnection. Changes may be skipped or repeated. The
     * first read on a connection follows a sync, so a record goes back in time only if ZooKeeper
     * itself did. */
    void (*view)(void *context, struct slice record, int64_t version);

    /* A node's report is new or changed, or gone if `record` is empty. NULL: do not watch them. */
    void (*report)(void *context, uint64_t node_id, struct slice record);

    /* The end of write_view. Whatever the outcome, `view` follows once ZooKeeper can be read. */
    void (*view_written)(void *context, enum registry_outcome outcome);
};

struct registry {
    void (*start)(struct registry *, const struct registry_events *, void *context);

    /* Replaces the record if its version is still `version`. One write at a time. */
    void (*write_view)(struct registry *, struct slice record, int64_t version);

    /* Publishes this node's report, for as long as the registry lives. Only the newest is kept
     * while ZooKeeper is slow or away. It replaces one left by an earlier run of the node. */
    void (*write_report)(struct registry *, uint64_t node_id, struct slice record);

    /* No callback runs afterwards. Whoever made the registry frees it. */
    void (*stop)(struct registry *);
};

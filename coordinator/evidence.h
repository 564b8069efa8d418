/* What a coordinator knows when it plans: the view, the nodes' reports, and how old each is. */
#pragma once

#include "common/view/report.h"
#include "coordinator/coordinator.h"

#define WITNESSES_MAX 64

struct witness {
    struct report report;
    bool alive;        /* its report changed within half the failure timeout */
    uint64_t alive_ms; /* and has kept changing for this long */
};

struct evidence {
    struct coordinator_settings settings;
    const struct view *view; /* NULL if ZooKeeper has none */
    uint64_t view_age_ms;

    /* The highest of this cluster that the coordinator has seen in ZooKeeper. */
    uint64_t newest_view_id;
    uint64_t newest_active_id;

    uint64_t waited_ms; /* with no active view, and some member alive */
    uint64_t new_cluster_id;
    size_t witness_count;
    const struct witness *witnesses;
};

/* True if the node is alive, and its report is about this cluster's present view. */
bool evidence_is_current(const struct evidence *evidence, const struct witness *witness);

/* The node's report, if it is current. */
const struct witness *evidence_find(const struct evidence *evidence, uint64_t node_id);

/* A coordinator: it watches the reports, asks the planner for the next view, and writes that by
 * compare-and-set. It keeps nothing that matters, so any number may run. One loop. */
#pragma once

#include "common/seam/registry.h"
#include "common/seam/runtime.h"

struct coordinator;

struct coordinator_settings {
    uint32_t min_replicas;
    uint32_t initial_nodes; /* the first view waits for this many */
    uint64_t failure_timeout_ms;
    uint64_t recovery_wait_ms;
};

struct coordinator *coordinator_start(const struct coordinator_settings *settings,
                                      struct runtime *runtime, struct registry *registry);
void coordinator_free(struct coordinator *coordinator);

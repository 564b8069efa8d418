/* A coordinator's settings as users give them. Any thread. */
#pragma once

#include "common/settings/settings.h"
#include "common/zookeeper/zookeeper.h"

struct coordinator_options {
    struct zookeeper_settings zookeeper;
    uint64_t min_replicas;
    uint64_t initial_nodes;
    uint64_t failure_timeout_ms;
    uint64_t recovery_wait_ms;
};

extern const struct settings_table coordinator_options_table;

/* ZooKeeper, as common/seam/registry.h shows it. A client makes one exchange at a time, so what it
 * reads is in order but may be stale and may skip changes. A write whose connection breaks has
 * taken effect, or takes it later, or never does. */
#pragma once

#include "common/seam/registry.h"
#include "tests/support/sim_runtime.h"

struct sim_zookeeper;

struct zookeeper_settings {
    uint64_t latency_ns;
    uint64_t session_timeout_ms;
};

/* Sees each view record at the moment when it is stored. */
typedef void record_stored_fn(void *context, struct slice record);

struct sim_zookeeper *sim_zookeeper_new(struct sim_world *world, struct zookeeper_settings settings,
                                        record_stored_fn *stored, void *context);

/* Its registries have been freed. */
void sim_zookeeper_free(struct sim_zookeeper *zookeeper);

/* No session expires during an outage. */
void sim_zookeeper_set_down(struct sim_zookeeper *zookeeper, bool down);
bool sim_zookeeper_is_down(const struct sim_zookeeper *zookeeper);

void sim_zookeeper_expire_sessions(struct sim_zookeeper *zookeeper);

/* The next `count` writes of the view lose their connection, on the way there or back. */
void sim_zookeeper_lose_replies(struct sim_zookeeper *zookeeper, unsigned count);

/* That of the view record, which counts its writes; or REGISTRY_ABSENT. */
int64_t sim_zookeeper_version(const struct sim_zookeeper *zookeeper);

/* Goes back to the record of an earlier version, ending every session. REGISTRY_ABSENT wipes. */
void sim_zookeeper_restore(struct sim_zookeeper *zookeeper, int64_t version);

struct registry *sim_registry_new(struct sim_zookeeper *zookeeper, struct runtime *runtime);

/* Unless the session is closed, its report stays until it expires. */
void sim_registry_free(struct registry *registry, bool close_session);

void sim_registry_set_cut(struct registry *registry, bool cut);

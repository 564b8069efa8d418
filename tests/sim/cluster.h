/* The fixture: hosts, ZooKeeper and two coordinators in one world, with a transcript for what
 * clients see and an umpire for what faults excuse. */
#pragma once

#include "coordinator/coordinator.h"
#include "tests/sim/application.h"
#include "tests/sim/host.h"

#define COORDINATOR_COUNT 2

struct cluster_settings {
    size_t host_count;
    bool standalone;        /* one host, with no ZooKeeper and no coordinator */
    size_t further_workers; /* on each node */
    struct node_settings node;
    struct coordinator_settings coordinator;
    struct network_settings network;
    struct zookeeper_settings zookeeper;
};

struct coordinator_host {
    char name[8];
    struct runtime *runtime; /* NULL while it is down */
    struct registry *registry;
    struct coordinator *coordinator;
};

struct cluster {
    struct cluster_settings settings;
    struct sim_world *world;
    struct surroundings surroundings;
    struct transcript transcript;
    struct umpire umpire;
    size_t host_count;
    struct host hosts[HOSTS_MAX];
    struct coordinator_host coordinators[COORDINATOR_COUNT];
    struct application console; /* for calls from the main stack */
    struct buffer addresses;    /* of the first hosts, as catena_connect takes them */
    struct sim_event round;
    bool whole; /* as of the last round */

    /* Called when ZooKeeper stores an active view. May be NULL. */
    void (*activated)(void *context);
    void *context;
};

/* The product's timeouts, with sizes small enough to wrap and evict within a few commits. */
struct cluster_settings cluster_defaults(size_t host_count);

/* Starts the trace and every process. */
struct cluster *cluster_new(uint64_t seed, const struct cluster_settings *settings);
void cluster_free(struct cluster *cluster);

/* Starts one more host. */
struct host *cluster_add_host(struct cluster *cluster);

void cluster_start_coordinator(struct cluster *cluster, size_t index);
void cluster_kill_coordinator(struct cluster *cluster, size_t index);

/* Cuts or mends both directions of every link between the host and the other hosts. */
void cluster_isolate(struct cluster *cluster, struct host *host, bool cut);

/* The newest view that ZooKeeper ever stored. */
static inline const struct view *cluster_view(const struct cluster *cluster)
{
    return &cluster->umpire.view;
}

/* The host at a position of that view; 0 is the head. */
struct host *cluster_member(struct cluster *cluster, size_t position);

bool cluster_has_member(const struct cluster *cluster, const struct host *host);

/* True if the newest view is active and has this many members, and each of them serves in it. */
bool cluster_serves(const struct cluster *cluster, size_t member_count);

/* Runs until every host serves and none is away. False if that takes longer than the limit. */
bool cluster_await_whole(struct cluster *cluster, uint64_t limit_ms);

/* Fails the run, saying what each host is doing. */
_Noreturn void cluster_fail(const struct cluster *cluster, const char *complaint);

/* Never 0. */
static inline uint64_t cluster_now_ns(const struct cluster *cluster)
{
    return sim_world_now_ns(cluster->world) + 1;
}

/* What a local cluster keeps in its directory, and which ports it takes.
 *
 *   cluster.conf      the first port, and each node's name and slot
 *   node.conf         the settings of every node
 *   coordinator.conf
 *   NAME/             a node's data; zookeeper/ is the server's
 *   logs/NAME.log     also for zookeeper and coordinator
 *   run/NAME.pid
 *
 * ZooKeeper has the first port. The node in slot K takes clients K above it, serves metrics
 * 25 + K above, and takes links 50 + K above; nK has slot K. Any thread; the calls block. */
#pragma once

#include "coordinator/settings.h"
#include "node/daemon/settings.h"

#define LOCAL_ZOOKEEPER "zookeeper"
#define LOCAL_COORDINATOR "coordinator"
#define LOCAL_PORT_COUNT 100
#define LOCAL_DEFAULT_PORT 7400
#define LOCAL_METRICS_OFFSET 25

struct local_node {
    char name[NODE_NAME_SIZE];
    unsigned slot;
};

struct local_cluster {
    char directory[PATH_MAX];
    uint64_t port;
    bool own_zookeeper;
    size_t node_count;
    struct local_node nodes[MEMBERS_MAX];
    struct daemon_settings node_settings;
    struct coordinator_options coordinator_settings;
};

/* ERROR_NOT_FOUND if the directory has no cluster. `cluster` is then a new one, with no nodes. */
bool local_load(const char *directory, struct local_cluster *cluster, struct error *error);

/* Makes the directory if need be. */
bool local_save(struct local_cluster *cluster, struct error *error);

/* Removes the three settings files, and nothing else. */
void local_unsave(const struct local_cluster *cluster);

/* Moves the cluster's ports, and with them a ZooKeeper of its own. */
void local_set_port(struct local_cluster *cluster, uint64_t port);

/* Uses somebody else's ZooKeeper, under a chain name that no other cluster has. */
void local_set_zookeeper(struct local_cluster *cluster, const char *servers);

/* "KEY=VALUE", for the nodes, the coordinator or both. */
bool local_set(struct local_cluster *cluster, const char *assignment, struct error *error);

/* Makes this process use the strongest of the nodes' passwords. */
bool local_use_password(const struct local_cluster *cluster, struct error *error);

/* Makes it use TLS if the nodes do. */
bool local_use_tls(const struct local_cluster *cluster, struct error *error);

/* NULL if there is none. */
const struct local_node *local_find_node(const struct local_cluster *cluster, const char *name);

/* Harmless if it is there already. */
bool local_add_node(struct local_cluster *cluster, const char *name, struct error *error);

/* Adds a node to the stored cluster, or drops one, safely beside other processes that do so. The
 * node's data is left alone. */
bool local_enlist(struct local_cluster *cluster, const char *name, struct error *error);
bool local_delist(struct local_cluster *cluster, const char *name, struct error *error);

void local_node_address(const struct local_cluster *cluster, const struct local_node *node,
                        char address[ADDRESS_SIZE]);

/* Keeps other processes from changing the cluster, until the result is closed. -1 on failure. */
int local_lock(const struct local_cluster *cluster, struct error *error);

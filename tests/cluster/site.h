/* A cluster put together by hand, as on real machines, for what `catena up` cannot make: servers on
 * several hosts, a ZooKeeper ensemble, more than one coordinator. The clients of `catena drill`
 * keep it busy, and their history is audited at the end. The calls are for the test's thread. */
#pragma once

#include "client/cli/drill/traffic.h"
#include "tests/cluster/cluster.h"

#define SITE_NODE_COUNT 3
#define SITE_SERVERS_MAX 3

/* Long enough that a busy machine changes no view. */
#define SITE_FAILURE_TIMEOUT_MS 1500

/* Nodes and servers are numbered from 1. */
struct site {
    struct cluster *cluster;
    const char *zookeeper; /* all its addresses */
    const char *addresses; /* of all the nodes */
    struct process servers[SITE_SERVERS_MAX + 1];
    struct process nodes[SITE_NODE_COUNT + 1];
    struct picture picture; /* as of the last wait */
    struct traffic *traffic;
};

/* Returns once every server serves. */
void site_start_zookeeper(struct site *site, const char *host, unsigned server_count);
uint16_t site_server_port(const struct site *site, unsigned number);

struct process site_start_coordinator(struct site *site, const char *name);

/* Node nK takes clients K above the sandbox's first port. */
void site_start_node(struct site *site, unsigned number, const char *host);

/* Waits until the chain takes writes with these members, as in "n2 > n3". */
void site_await_chain(struct site *site, const char *chain);

/* Waits until every writer, and every reader too if asked, has been served some more. The first
 * call starts them. */
void site_await_service(struct site *site, bool with_readers);

/* Audits the history, and stops the nodes in good order. */
void site_finish(struct site *site);

void site_stop(struct process *process, int signal_number);

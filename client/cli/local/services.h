/* The processes of a local cluster, each by its name: a node's, LOCAL_COORDINATOR or
 * LOCAL_ZOOKEEPER. Nothing here waits for the chain, or prints. One thread at a time. */
#pragma once

#include "client/cli/local/layout.h"
#include "client/cli/local/process.h"

struct local_service {
    char name[NODE_NAME_SIZE];
    struct process process;
    bool is_new;        /* it was not running before */
    uint64_t log_start; /* where the lines of this run begin, if it is new */
};

/* Fails, naming the nearest, unless the cluster has such a node or other service. */
bool local_check_name(const struct local_cluster *cluster, const char *name, struct error *error);

/* True if it is running. */
bool local_find_process(const struct local_cluster *cluster, const char *name,
                        struct process *process);

bool local_is_running(const struct local_cluster *cluster);

/* Appends the client addresses of the running nodes, between commas. The port of any other may
 * belong to a stranger by now. Fails if there are none. */
bool local_addresses(const struct local_cluster *cluster, struct buffer *addresses,
                     struct error *error);

/* Starts it, unless it is running. The programs are those beside this one. */
bool local_spawn(const struct local_cluster *cluster, const char *name,
                 struct local_service *service, struct error *error);

/* Why a new service has ended: its last words, or else how it died. */
void local_explain_end(const struct local_cluster *cluster, const struct local_service *service,
                       struct error *error);

/* For SIGSTOP and SIGCONT. False if it is not running. */
bool local_signal(const struct local_cluster *cluster, const char *name, int signal_number);

/* Signals it, paused or not, and waits for its end. One that takes too long is killed, and that is
 * an error. Harmless if it is not running. */
bool local_stop(const struct local_cluster *cluster, const char *name, int signal_number,
                struct error *error);

/* Stops everything, in an order that leaves the view as it is. */
bool local_down(const struct local_cluster *cluster, struct error *error);

/* Erases the data of a node, or of ZooKeeper. Fails if it is running. */
bool local_wipe(const struct local_cluster *cluster, const char *name, struct error *error);

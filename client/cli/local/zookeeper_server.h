/* A ZooKeeper server of one's own, on the loopback address, from the system's Java and ZooKeeper
 * packages. CATENA_ZOOKEEPER_CLASSPATH names other jars. Any thread; the calls block. */
#pragma once

#include "client/cli/local/process.h"

/* `place` says where its data, log and pid file go, and has no arguments. */
bool zookeeper_server_start(const struct process_plan *place, uint16_t port,
                            struct process *process, struct error *error);

/* The same with the zoo.cfg that is in its directory already, which may be of an ensemble. */
bool zookeeper_server_run(const struct process_plan *place, struct process *process,
                          struct error *error);

enum zookeeper_presence {
    ZOOKEEPER_ABSENT,
    ZOOKEEPER_LISTENING, /* it is starting, or has no quorum, or will not say */
    ZOOKEEPER_SERVING,
};

/* Of any server, at "HOST:PORT". */
enum zookeeper_presence zookeeper_server_probe(const char *address);

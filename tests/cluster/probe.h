/* Plain sockets to a test's own nodes: for clients that misbehave, and for the metrics port.
 * A call that cannot do its job fails the test. */
#pragma once

#include "tests/cluster/cluster.h"

/* To 127.0.0.1, this far above the sandbox's first port. */
int probe_connect(struct cluster *cluster, unsigned offset);

/* False if the other end has closed. */
bool probe_send(int socket, struct slice bytes);

/* Sends an inline command, and returns the first line of what comes back, without its end. */
const char *probe_ask(struct cluster *cluster, int socket, const char *command);

/* The next line; empty if the other end has closed. */
const char *probe_line(struct cluster *cluster, int socket);

/* The whole HTTP response of node nK to a GET. */
const char *probe_get(struct cluster *cluster, unsigned number, const char *path);

/* The whole part of a sample of node nK, as in "catena_role{role=\"head\"}". */
uint64_t probe_metric(struct cluster *cluster, unsigned number, const char *sample);

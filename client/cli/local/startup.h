/* Starting a local cluster, or a part of it, and waiting for the result. Slow progress is shown on
 * standard error. Main thread only. */
#pragma once

#include "client/cli/local/services.h"
#include "client/cli/picture.h"

/* Starts whatever is not running, and returns once every node is a member and the chain takes
 * writes. A node that turns out to have been removed is dropped from the cluster.
 *
 * If something dies, all that this call started is stopped again. If nothing has moved for
 * `timeout_ms`, it fails with ERROR_BUSY and leaves everything running. */
bool local_up(struct local_cluster *cluster, uint64_t timeout_ms, struct picture *picture,
              struct error *error);

/* Starts one service unless it is running, and returns once it answers. It does not wait for a node
 * to become a member, which may take others that are yet to be started. */
bool local_start(struct local_cluster *cluster, const char *name, uint64_t timeout_ms,
                 struct local_service *service, struct error *error);

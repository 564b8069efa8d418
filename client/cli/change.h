/* An operator's change to a chain: it is asked of the nodes, which pass it to the coordinators, and
 * is then awaited. A request lapses with its view, so it is repeated in each new one until its goal
 * is met. Slow progress is shown on standard error. Main thread only. */
#pragma once

#include "client/cli/picture.h"

/* `picture` is a recent one, which says where the nodes are, and becomes the one that shows the
 * result. `name` is the node to make the head or to remove; it is NULL for a recovery. */
bool change_chain(enum request_kind kind, const char *name, uint64_t timeout_ms,
                  struct picture *picture, struct error *error);

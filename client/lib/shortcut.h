/* Single reads and writes on a node in the handle's own process, past the pipeline and the channel.
 * Each is false, with nothing done, if the call has to go the usual way. The connection has no
 * transaction open, and no callback runs. A handle's own thread only. */
#pragma once

#include "client/lib/handle.h"
#include "client/lib/write.h"

/* The value goes to the handle's `single_value`. */
bool client_shortcut_get(catena *db, struct slice key, bool *found);

/* If it is false but sets *status to CATENA_CONFLICT, the connection has ended. */
bool client_shortcut_put(catena *db, const struct client_write *write, catena_status *status);

/* The client_io of a handle whose process is a node. A connection to that node's address is a
 * guest, and any other is a real socket. So the library finds and follows the head as it always
 * does, and its calls are local whenever the head is. A handle's own thread only. */
#pragma once

#include "client/lib/home.h"
#include "node/embed/resident.h"

/* It keeps the node running until its home's `release`. */
struct client_io *switchboard_new(struct resident *resident, struct error *error);

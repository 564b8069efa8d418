/* The client_io of a real process: TCP sockets, poll, the monotonic clock and the kernel's
 * randomness. It has no state of its own, and never raises SIGPIPE. Any thread. */
#pragma once

#include "client/lib/io.h"

/* The most sockets that one wait may name. */
#define SOCKET_WAITS_MAX 40

struct client_io client_sockets(void);

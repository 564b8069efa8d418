/* The client_io of a real process: TCP sockets, poll, the monotonic clock and the kernel's
 * randomness. Sockets use TLS if the io has a `tls`. It has no state of its own, and never raises
 * SIGPIPE. Any thread. */
#pragma once

#include "client/lib/io.h"

/* The most sockets that one wait may name. */
#define SOCKET_WAITS_MAX 40

struct client_io client_sockets(void);

/* Its `wait`, which also ends when `descriptor` is readable, unless that is -1. */
void client_sockets_wait(const struct socket_wait *waits, size_t count, int descriptor,
                         uint64_t deadline_ns);

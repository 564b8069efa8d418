/* How the client library reaches sockets, the clock and randomness. The simulator supplies its own,
 * and so runs the whole library, blocking calls included. A handle's own thread only. */
#pragma once

#include <sys/types.h>

#include "client/include/catena.h"
#include "common/base/error.h"
#include "common/base/slice.h"

struct client_home;
struct client_socket;
struct tls_context;

#define SOCKET_ENDED ((ssize_t)-1)

struct socket_wait {
    struct client_socket *socket;
    bool for_writing; /* besides reading */
};

struct client_io {
    uint64_t (*now_ns)(struct client_io *);
    uint64_t (*random)(struct client_io *);

    /* Starts to connect. Until that succeeds sends and receives move nothing; if it fails they end.
     */
    struct client_socket *(*connect)(struct client_io *, const char *address, struct error *);

    /* The bytes moved, which may be none, or SOCKET_ENDED with the reason. They never block. Bytes
     * that were not sent come first in the next send. */
    ssize_t (*send)(struct client_socket *, struct slice bytes, struct error *);
    ssize_t (*receive)(struct client_socket *, void *to, size_t capacity, struct error *);

    /* The only call that blocks: until a socket may be ready, or the deadline. `count` may be 0. */
    void (*wait)(struct client_io *, const struct socket_wait *, size_t count,
                 uint64_t deadline_ns);

    void (*close)(struct client_socket *);

    const struct client_home *home; /* NULL unless this process is a node */
    struct tls_context *tls;        /* for real sockets; NULL for plain ones */
};

/* catena_connect over `io`, which outlives the handle. */
catena_status client_connect(struct client_io *io, const char *addresses, const char *options,
                             catena **db);

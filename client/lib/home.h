/* What a client_io offers beyond sockets when a node lives in the handle's own process. A handle's
 * own thread only, unless a call says otherwise. */
#pragma once

#include "client/lib/io.h"
#include "client/lib/options.h"
#include "common/base/buffer.h"

/* BATCH serial previous previous SET key value, and the fields of its reply. */
struct direct_put {
    struct slice key;
    struct slice value;
    uint64_t serial;
    uint64_t previous_serial;

    uint64_t lsn;
    uint64_t replicated_lsn;
    uint64_t durable_lsn;
};

enum direct_result {
    DIRECT_DONE,
    DIRECT_DECLINED, /* nothing happened; the same request can be sent */
    DIRECT_UNKNOWN,  /* as if it had been sent, and the connection had then ended */
};

struct client_home {
    /* An io for another handle. Any thread. */
    struct client_io *(*clone)(struct client_io *, struct error *);

    /* Frees the io, whose sockets have been closed. */
    void (*release)(struct client_io *);

    /* Why no node can ever be reached again, or NULL. */
    const struct error *(*doom)(struct client_io *);

    /* These two run a request without encoding it, on a socket that owes no reply. They decline if
     * the node is another, or the request fails, or it or its reply would have to wait. The key
     * may lie in `value`, which is replaced only if the key is found. */
    bool (*get)(struct client_socket *, struct slice key, struct buffer *value, bool *found);
    enum direct_result (*put)(struct client_socket *, struct direct_put *);
};

static inline const struct error *client_doom(struct client_io *io)
{
    return io->home ? io->home->doom(io) : NULL;
}

/* Makes a handle on `io`, or on real sockets if that is NULL. An io with a home is released with
 * the handle, or here on failure. `cause` is as for catena_connect_with_cause. */
catena_status client_start(struct client_io *io, const struct client_options *options,
                           catena **connected, char *cause, size_t cause_size);

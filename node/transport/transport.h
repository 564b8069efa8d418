/* Links between nodes. A link carries messages both ways, whole and in order, until it closes. A
 * message may bring log bytes with it, which land in the receiver's ring before it is delivered.
 * They may land before earlier messages are delivered, so a sender must stay within one ring of its
 * receiver. TCP and RDMA both sit behind this table, and the chain cannot tell them apart.
 *
 * Everything runs on one loop. No callback runs inside a call, and any may close any link. */
#pragma once

#include "common/base/numbers.h"
#include "common/seam/network.h"
#include "node/queue/ring.h"

#define LINK_MESSAGE_SIZE_MAX (64 * KIB)
#define LINK_LOG_SIZE_MAX (256 * KIB) /* with one message */

/* Leave to write into a ring. The receiver's link makes it, and the chain carries it across. */
struct ticket {
    uint64_t words[3];
};

struct log_span {
    struct ticket ticket;
    uint64_t lsn;
    struct slice bytes;
    bool stable; /* the bytes are in this node's ring and stay there until the peer has them */
};

struct link;

struct link_ops {
    const char *name; /* "tcp" or "rdma" */
    void (*send)(struct link *, struct slice message, const struct log_span *);
    bool (*has_room)(struct link *);
    bool (*grant)(struct link *, struct ticket *, struct error *);
    void (*revoke)(struct link *);
    void (*close)(struct link *);
};

struct link {
    const struct link_ops *ops;
    void *owner; /* the chain's; NULL at first */
};

struct transport_events {
    /* A link is ready: one that `connect` returned, or a new one from a peer. */
    void (*opened)(void *context, struct link *link);
    /* The bytes last for the call. */
    void (*message)(void *context, struct link *link, struct slice message);
    /* A link that had no room has some. */
    void (*drained)(void *context, struct link *link);
    /* The link failed or the peer closed it. The callee then calls link_close. */
    void (*ended)(void *context, struct link *link, const char *reason);
};

struct transport {
    /* Listens, and makes `ring` the one that links write into and send from. */
    bool (*start)(struct transport *, const char *address, struct ring ring,
                  const struct transport_events *, void *context, struct error *);
    /* Never blocks; `opened` or `ended` follows within seconds, so the caller needs no timeout.
     * Until then the link may only be revoked or closed. */
    struct link *(*connect)(struct transport *, const char *address);
    /* Stops listening and lets go of the ring. Every link that the chain knows has been closed. */
    void (*stop)(struct transport *);
    void (*free)(struct transport *);
};

/* Sends at once as far as it can, and keeps a copy of the rest, so it may be called from the middle
 * of long work. `span` may be NULL. A link whose backlog passes a fixed bound ends; senders of bulk
 * stay under it with link_has_room, which leaves plenty for small messages. */
static inline void link_send(struct link *link, struct slice message, const struct log_span *span)
{
    link->ops->send(link, message, span);
}

/* True if the largest message and span may be sent now. After false, `drained` follows. */
static inline bool link_has_room(struct link *link)
{
    return link->ops->has_room(link);
}

/* Lets the peer write into the ring under a new ticket, and revokes the link's earlier one. */
static inline bool link_grant(struct link *link, struct ticket *ticket, struct error *error)
{
    return link->ops->grant(link, ticket, error);
}

/* Once this returns, no byte lands under the old ticket. A message whose span was refused is
 * dropped, and the link may end; one whose span had landed may still be delivered. */
static inline void link_revoke(struct link *link)
{
    link->ops->revoke(link);
}

/* Revokes and frees the link. No callback names it afterwards. Messages still on their way may be
 * lost. */
static inline void link_close(struct link *link)
{
    link->ops->close(link);
}

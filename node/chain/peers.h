/* The other nodes: one link to each member and to each node that calls, and the last word from
 * each. Every member is linked to every other, so the links that a new view needs already exist.
 *
 * This is where callers without the secret, and messages of another cluster or an older view, are
 * turned away. Main loop only. */
#pragma once

#include "node/chain/greeting.h"
#include "node/chain/place.h"
#include "node/chain/standing.h"

#define PEERS_MAX 32
#define UNPROVEN_CALLERS_MAX 16

struct peers;

struct peer {
    size_t slot; /* below PEERS_MAX; other modules keep their own state for the peer under it */
    struct member member;
    uint64_t pid;
    int position; /* in this node's view, or -1 */

    /* What it last said, in `view_id`, which is 0 until the present link has carried a status. */
    uint64_t view_id;
    struct status status;
    struct progress progress;

    /* The rest is for peers.c. */
    struct link *link;
    struct greeting greeting;
    bool dialed;  /* this node made the link */
    bool greeted; /* this node's hello is on its way */
    bool linked;  /* and the peer's has come */
    uint64_t link_ns;
    uint64_t heard_ns;
};

struct peers_events {
    void (*linked)(void *context, struct peer *peer);
    /* The link is about to be closed; the slot may then go to another node. */
    void (*unlinked)(void *context, struct peer *peer);
    /* `status` is new. It is of this node's view or a later one. */
    void (*status)(void *context, struct peer *peer);
    /* `progress` is new, or a delivery has come, in this node's view. */
    void (*data)(void *context, struct peer *peer, const struct message *message);
    void (*drained)(void *context);
};

struct peers_config {
    struct runtime *runtime;
    struct transport *transport; /* NULL for a node on its own */
    const char *listen_address;
    const char *secret;
    struct ring ring;
    const struct place *place;
    const struct standing *standing;
    uint64_t pid;
    uint64_t failure_timeout_ms;
    const struct peers_events *events;
    void *context;
};

struct peers *peers_start(const struct peers_config *config, struct error *error);

/* Fires no event. NULL is allowed. */
void peers_free(struct peers *peers);

/* The place has a new view. */
void peers_adopt_view(struct peers *peers);

/* Dials what is missing and drops links that are dead. `lost_ns` is time for which this node itself
 * was not listening, which is not held against anyone. */
void peers_tick(struct peers *peers, uint64_t lost_ns);

/* The member at this position, or NULL for this node's own. */
struct peer *peers_member(const struct peers *peers, int position);

/* The linked peer after `previous`, which starts as NULL. */
struct peer *peers_next_linked(struct peers *peers, const struct peer *previous);

/* True if it is linked, and its last status was of this node's view. */
bool peers_in_view(const struct peers *peers, const struct peer *peer);

/* How long this node has not heard the peer; and how long either has not heard the other. */
uint32_t peers_deaf_ms(const struct peers *peers, const struct peer *peer);
uint32_t peers_silence_ms(const struct peers *peers, const struct peer *peer);

/* Stamps the message with the cluster and the view. `span` may be NULL. */
void peers_send(struct peers *peers, struct peer *peer, struct message *message,
                const struct log_span *span);

/* For a peer that broke the protocol. The link is made again if it is needed. */
void peers_drop_link(struct peers *peers, struct peer *peer, const char *reason);

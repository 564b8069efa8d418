/* The state of a chain, put together from what all of its nodes say. The newest view decides who is
 * in it, and each node that answers has the last word on its own figures. Any thread; it blocks. */
#pragma once

#include "node/chain/standing.h"

#define PICTURE_NODES_MAX 32

/* A node answers at once or is in trouble, however long a command as a whole may wait. */
#define PICTURE_TIMEOUT_MS 5000

enum role {
    ROLE_HEAD,
    ROLE_MIDDLE,
    ROLE_TAIL,
    ROLE_JOINING,
    ROLE_OUTSIDE,
};

struct picture_node {
    enum role role;
    struct node_summary facts;
    bool answered;
    bool serving;                  /* it says itself that it is in this view, and that is active */
    char reached_at[ADDRESS_SIZE]; /* where it answered, or else where it says it is */
    char condition[400];
};

struct picture {
    uint64_t cluster_id;
    uint64_t view_id;
    bool active;
    bool writable;
    uint32_t min_replicas;
    char condition[400];
    size_t member_count;
    size_t node_count;
    struct picture_node nodes[PICTURE_NODES_MAX]; /* the members first, in chain order */
};

/* Asks the nodes at "HOST:PORT,...", and all that they name, at the same time. It fails if none has
 * answered after `timeout_ms`. Once one has, the rest get a tenth of that, so a paused node delays
 * it little. */
bool picture_take(const char *addresses, uint64_t timeout_ms, struct picture *picture,
                  struct error *error);

/* Takes it again, from the nodes in it. It stays as it is if that fails. */
bool picture_retake(struct picture *picture, struct error *error);

/* Appends the addresses of its nodes, each after a comma. */
void picture_addresses(const struct picture *picture, struct buffer *out);

/* NULL if there is none. */
const struct picture_node *picture_find(const struct picture *picture, const char *name);

/* True if the view is active, and every member says so. */
bool picture_is_settled(const struct picture *picture);

const char *role_name(enum role role);

/* Appends "n1 > n2 > n3". */
void picture_describe_chain(const struct picture *picture, struct buffer *out);

/* Appends what a node is doing, if it is not simply serving. */
void picture_describe_node(const struct picture *picture, const struct picture_node *node,
                           struct buffer *out);

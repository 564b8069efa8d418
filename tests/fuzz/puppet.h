/* Another node, as the stand's node sees it over TCP. A puppet knows the framing and the chain's
 * secret, so the messages that a target makes up for it get past the greeting. Whatever the node
 * sends to it must be well-formed. One thread. */
#pragma once

#include "node/chain/greeting.h"
#include "tests/fuzz/pipe.h"

#define PUPPET_CLUSTER_ID 7
#define PUPPET_SECRET "known to every puppet"

/* Of the stand's node. */
#define PUPPET_ADDRESSEE_ID 2

/* The owner sets the ID, and zeroes the rest. */
struct puppet {
    uint64_t id;
    struct pipe *pipe; /* NULL until it has had a link */
    bool greets;
    bool has_preamble;
    struct greeting greeting;
    uint64_t ticket; /* the last that it was granted */
};

/* What a view should say of the puppet with this ID. */
struct member puppet_member(uint64_t id);

struct hello puppet_hello(uint64_t id);

/* Ends any earlier link. Unless it `greets`, it sends nothing by itself, not even the preamble. */
void puppet_attach(struct puppet *puppet, struct pipe *pipe, bool is_caller, bool greets);

/* Takes what the node has sent. */
void puppet_listen(struct puppet *puppet);

/* Sends one frame. A hello whose proof begins with 0 is signed first. */
void puppet_send(struct puppet *puppet, struct slice message, uint64_t lsn, struct slice span);

/* A test stand: one real node, small in every size, on a simulated disk and runtime, with pipes for
 * its network. Whatever it sends to a client must be well-formed. One thread. */
#pragma once

#include "node/node.h"
#include "tests/fuzz/notary.h"
#include "tests/fuzz/pipe.h"
#include "tests/support/sim_disk.h"

#define STAND_TRANSACTION_SIZE_MAX (32 * KIB)
#define STAND_QUEUE_SIZE (128 * KIB)
#define STAND_CHECKPOINT_MS 40

struct stand_port {
    struct listener listener;
    stream_accepted_fn *accepted; /* NULL unless it listens */
    void *context;
};

struct stand {
    struct sim_world *world;
    struct sim_disk *disk;
    struct node_config config; /* may be changed until the start */
    struct node *node;         /* NULL unless it runs */
    bool failed;               /* it stopped, or did not start, with an error */
    struct stand_port client_port;
    struct stand_port chain_port;

    /* In a chain only. */
    struct notary notary;
    void (*dialled)(void *context, const char *address, struct pipe *pipe);
    void *context;

    /* The rest is for stand.c. */
    struct network network;
    struct list pipes;
};

/* The disk is empty, and the node is to be a standalone store. */
struct stand *stand_new(void);

/* Kills the node if it still runs. */
void stand_free(struct stand *stand);

/* Makes the node one of a chain, with the notary for its ZooKeeper. */
void stand_join_chain(struct stand *stand);

/* A standalone node is then run until it serves. False if it is not running afterwards. */
bool stand_start(struct stand *stand);

void stand_stop(struct stand *stand);
void stand_kill(struct stand *stand);

/* The port listens. */
struct pipe *stand_connect(struct stand *stand, struct stand_port *port);

/* Takes the whole replies that a client's pipe holds, and counts those that are errors. */
size_t stand_take_replies(struct pipe *pipe);

/* Sends commands on a new connection and runs for a moment, unless the node is down. Returns how
 * many failed. The connection stays open. */
size_t stand_ask(struct stand *stand, struct slice commands);

/* Starts the node on whatever the disk holds, has it read and change its data and take a
 * checkpoint, and stops it. False if it failed on the way. */
bool stand_exercise(struct stand *stand);

/* Whether `catena check` would pass. The node is down. */
bool stand_check(struct stand *stand);

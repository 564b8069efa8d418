/* A node: the queue, the engine, the chain and the client server, put together on the seams that
 * it is given. The daemon gives it real ones, and the simulator its own. Main loop only. */
#pragma once

#include "common/seam/registry.h"
#include "node/chain/standing.h"
#include "node/server/server.h"
#include "node/transport/transport.h"
#include "node/txn/engine.h"

struct node;

struct node_settings {
    char name[NODE_NAME_SIZE];
    char client_address[ADDRESS_SIZE]; /* as advertised */
    char chain_address[ADDRESS_SIZE];  /* as advertised */
    char chain_listen_address[ADDRESS_SIZE];
    char chain_secret[CHAIN_SECRET_SIZE_MAX + 1];
    uint64_t queue_size; /* at least three times engine.transaction_size_max */
    uint64_t failure_timeout_ms;
    uint64_t disk_timeout_ms;
    uint64_t persist_interval_ms;
    struct engine_settings engine; /* the node derives checkpoint_log_size if it is 0 */
    struct server_settings server;
};

struct node_config {
    struct node_settings settings;
    uint64_t pid;
    struct runtime *runtime;
    struct further_loops further_loops; /* they run only between node_start and node_free */
    struct disk *disk;
    struct disk *queue_disk; /* NULL unless the queue has a directory of its own */
    struct network *network;
    struct transport *transport; /* both NULL for a standalone store */
    struct registry *registry;

    /* The node has finished: `error` says why, or is NULL after node_stop or a removal. Called
     * once, from a task of its own, so the callee may free the node. */
    void (*stopped)(void *context, const struct error *error);

    /* For a host that runs requests on threads of its own, or else NULL. As server_wake. */
    void (*wake)(void *context);
    void *context;
};

struct node *node_start(const struct node_config *config, struct error *error);

/* Syncs and stops cleanly. With `hand_over`, a member first leaves the view, so that the chain need
 * not wait for it; without, it keeps its place for a quick return. */
void node_stop(struct node *node, bool hand_over);

/* Writes nothing, so on a running node it is a crash. The seams are the caller's to free. */
void node_free(struct node *node);

struct standing *node_standing(struct node *node);

const struct server_config *node_server_config(const struct node *node);

/* NULL until the data is open. Any thread. */
struct engine *node_engine(struct node *node);

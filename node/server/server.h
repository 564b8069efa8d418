/* The client port. Calls come from the main loop unless they say otherwise.
 *
 * The way of a request: a `worker` reads it from a `connection` into its `conversation`; a `call`
 * runs its `command` on the thread's `executor`; and the reply stays in the conversation's `outbox`
 * until the reply rule lets it go. Only the worker and the connection know of loops and streams. */
#pragma once

#include "common/seam/network.h"
#include "node/chain/standing.h"
#include "node/txn/engine.h"

#define CLIENT_MEMORY_SIZE_DEFAULT GIB

struct server;

struct server_settings {
    char listen_address[ADDRESS_SIZE];
    uint64_t reply_timeout_ms; /* the longest that a request waits or a reply is parked */
    uint64_t transaction_idle_ms;
    uint64_t max_connections;
    uint64_t client_memory_size; /* for all connections' buffers; 0 for the default */
};

struct server_config {
    struct server_settings settings;
    struct runtime *runtime;
    struct network *network;
    struct standing *standing;
};

/* Listens. Until it has an engine the service is SERVICE_NONE, and it answers only what needs no
 * data. */
struct server *server_start(const struct server_config *config, struct error *error);

void server_attach(struct server *server, struct engine *engine);

/* The standing changed, or locks or log room came free: look again at whatever waits. Any thread,
 * perhaps inside the gate; cheap enough for every turn of the loop. */
void server_wake(struct server *server);

/* True if no reply is parked or unsent. */
bool server_is_idle(const struct server *server);

/* Closes every connection, aborting its transaction. The engine is still open. */
void server_free(struct server *server);

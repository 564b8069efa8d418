/* The client port. Calls come from the main loop unless they say otherwise.
 *
 * The way of a request: a `worker` reads it from a `connection` into its `conversation`; a `call`
 * runs its `command` on the thread's `executor`; and the reply stays in the conversation's `outbox`
 * until the reply rule lets it go. Only the worker and the connection know of loops and streams.
 *
 * The main loop has the listener and the first worker. A connection stays with the worker that had
 * fewest when it came. Workers share the engine, the standing and a memory `budget`. */
#pragma once

#include "common/seam/network.h"
#include "node/chain/standing.h"
#include "node/server/census.h"
#include "node/server/clearance.h"
#include "node/txn/engine.h"

#define CLIENT_MEMORY_SIZE_DEFAULT GIB
#define WORKERS_MAX 64

struct scan_cursors;
struct server;

struct server_settings {
    char listen_address[ADDRESS_SIZE];
    bool has_no_port;          /* it takes no clients from the network */
    uint64_t reply_timeout_ms; /* the longest that a request waits or a reply is parked */
    uint64_t transaction_idle_ms;
    uint64_t max_connections;
    uint64_t client_memory_size; /* for all connections' buffers; 0 for the default */
    struct passwords passwords;
    char chain_name[64];         /* what Sentinel calls the master */
    struct slice shown_settings; /* for CONFIG GET: names and values, each with a zero after it */
};

/* The loops of the workers other than the main loop's. None of them runs during server_start or
 * server_free. */
struct further_loops {
    size_t count;
    struct runtime *runtimes[WORKERS_MAX - 1];
};

struct server_config {
    struct server_settings settings;
    struct runtime *runtime;
    struct further_loops further_loops;
    struct network *network;
    struct standing *standing;
    struct scan_cursors *cursors; /* server_start sets this, for its workers to share */
    struct census *census;        /* and this */
};

/* Listens. Until it has an engine the service is SERVICE_NONE, and it answers only what needs no
 * data. */
struct server *server_start(const struct server_config *config, struct error *error);

void server_attach(struct server *server, struct engine *engine);

/* For an executor outside the server. */
const struct server_config *server_config_of(const struct server *server);

/* The standing changed, or locks or log room came free: look again at whatever waits. Any thread,
 * perhaps inside the gate; cheap enough for every turn of the loop. */
void server_wake(struct server *server);

/* True if no reply was parked or unsent at the end of any worker's latest turn. */
bool server_is_idle(const struct server *server);

/* Closes every connection, aborting its transaction. The engine is still open. */
void server_free(struct server *server);

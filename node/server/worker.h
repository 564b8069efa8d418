/* Serves any number of connections on one loop. Streams' callbacks only read; one task then runs
 * what has come on all of them in shared batches, and sends what the reply rule releases. A turn
 * costs nothing for a connection that is idle, or parked on an LSN not yet reached.
 *
 * Calls come from the worker's loop unless they say otherwise. */
#pragma once

#include "node/server/server.h"

struct server_worker;

/* It runs on `config->runtime`. When its connections' buffers pass `memory_size_max`, it closes the
 * connection that holds most. */
struct server_worker *server_worker_new(const struct server_config *config,
                                        uint64_t memory_size_max);

void server_worker_attach(struct server_worker *worker, struct engine *engine);

/* Takes a stream that has not been started. */
void server_worker_adopt(struct server_worker *worker, struct stream *stream);

/* Any thread. */
void server_worker_wake(struct server_worker *worker);
size_t server_worker_connection_count(const struct server_worker *worker);

bool server_worker_is_idle(const struct server_worker *worker);
void server_worker_free(struct server_worker *worker);

#include "node/server/server.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "node/server/worker.h"

struct server {
    struct runtime *runtime;
    uint64_t max_connections;
    struct listener *listener;
    struct server_worker *worker;
};

static void ignore_events(void *context, unsigned events)
{
    (void)context;
    (void)events;
}

static void turn_away(struct server *server, struct stream *stream)
{
    char error[96];
    snprintf(error, sizeof error,
             "-ERR max number of clients reached; max_connections is %" PRIu64 "\r\n",
             server->max_connections);
    struct slice reply = slice_of_text(error);
    stream_start(stream, server->runtime, ignore_events, NULL);
    stream_write(stream, &reply, 1);
    stream_close(stream);
}

static void on_accepted(void *context, struct stream *stream)
{
    struct server *server = context;
    if (server_worker_connection_count(server->worker) < server->max_connections)
        server_worker_adopt(server->worker, stream);
    else
        turn_away(server, stream);
}

struct server *server_start(const struct server_config *config, struct error *error)
{
    const struct server_settings *settings = &config->settings;
    struct server *server = allocate(sizeof *server);
    server->runtime = config->runtime;
    server->max_connections = settings->max_connections;
    server->listener = config->network->listen(config->network, settings->listen_address,
                                               on_accepted, server, error);
    if (!server->listener) {
        free(server);
        return NULL;
    }
    uint64_t memory_size = settings->client_memory_size;
    server->worker =
        server_worker_new(config, memory_size ? memory_size : CLIENT_MEMORY_SIZE_DEFAULT);
    return server;
}

void server_attach(struct server *server, struct engine *engine)
{
    server_worker_attach(server->worker, engine);
}

void server_wake(struct server *server)
{
    server_worker_wake(server->worker);
}

bool server_is_idle(const struct server *server)
{
    return server_worker_is_idle(server->worker);
}

void server_free(struct server *server)
{
    server->listener->close(server->listener);
    server_worker_free(server->worker);
    free(server);
}

#include "node/server/server.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/hush.h"
#include "common/base/memory.h"
#include "node/server/scan_cursors.h"
#include "node/server/worker.h"

struct server {
    struct server_config config;
    struct listener *listener;
    size_t worker_count;
    struct server_worker *workers[WORKERS_MAX];
    struct budget budget;
    struct census census;
    struct hush refusals;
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
             server->config.settings.max_connections);
    struct slice reply = slice_of_text(error);
    server->census.refusals++;
    if (hush_allows(&server->refusals, runtime_now_ns(server->config.runtime)))
        runtime_log(server->config.runtime, SEVERITY_WARNING, "clients-full",
                    "turning clients away, %" PRIu64 " so far; max_connections is %" PRIu64,
                    server->census.refusals, server->config.settings.max_connections);
    stream_start(stream, server->config.runtime, ignore_events, NULL);
    stream_write(stream, &reply, 1);
    stream_close(stream);
}

static void on_accepted(void *context, struct stream *stream)
{
    struct server *server = context;
    struct server_worker *chosen = server->workers[0];
    size_t fewest = SIZE_MAX;
    size_t total = 0;
    for (size_t i = 0; i < server->worker_count; i++) {
        size_t count = server_worker_connection_count(server->workers[i]);
        total += count;
        if (count < fewest) {
            fewest = count;
            chosen = server->workers[i];
        }
    }
    if (total < server->config.settings.max_connections)
        server_worker_adopt(chosen, stream);
    else
        turn_away(server, stream);
}

struct server *server_start(const struct server_config *config, struct error *error)
{
    const struct server_settings *settings = &config->settings;
    struct server *server = allocate(sizeof *server);
    server->config = *config;
    if (!settings->has_no_port) {
        server->listener = config->network->listen(config->network, settings->listen_address,
                                                   on_accepted, server, error);
        if (!server->listener) {
            free(server);
            return NULL;
        }
    }
    server->census.start_ns = runtime_now_ns(config->runtime);
    server->census.memory_size = &server->budget.size;
    server->config.census = &server->census;
    server->config.cursors = scan_cursors_new(runtime_random(config->runtime));
    uint64_t memory_size = settings->client_memory_size;
    server->budget.size_max = memory_size ? memory_size : CLIENT_MEMORY_SIZE_DEFAULT;
    for (size_t i = 0; i <= config->further_loops.count; i++)
        server->workers[server->worker_count++] =
            server_worker_new(&server->config, i, &server->budget);
    return server;
}

void server_attach(struct server *server, struct engine *engine)
{
    for (size_t i = 0; i < server->worker_count; i++)
        server_worker_attach(server->workers[i], engine);
}

const struct server_config *server_config_of(const struct server *server)
{
    return &server->config;
}

void server_wake(struct server *server)
{
    for (size_t i = 0; i < server->worker_count; i++)
        server_worker_wake(server->workers[i]);
}

bool server_is_idle(const struct server *server)
{
    for (size_t i = 0; i < server->worker_count; i++)
        if (!server_worker_is_idle(server->workers[i]))
            return false;
    return true;
}

void server_free(struct server *server)
{
    if (server->listener)
        server->listener->close(server->listener);
    /* The count falls first, because an abort wakes the workers that are left. */
    while (server->worker_count)
        server_worker_free(server->workers[--server->worker_count]);
    scan_cursors_free(server->config.cursors);
    counters_free(server->census.counters);
    free(server);
}

#include "node/daemon/daemon.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/directory.h"
#include "common/system/thread.h"
#include "node/daemon/protection.h"

struct daemon {
    struct node_config config;
    struct protection protection;
    struct node *node;
    struct monitor *monitor;
    struct buffer shown_settings;
    size_t thread_count;
    pthread_t threads[WORKERS_MAX - 1]; /* of the further loops */
};

/* The disk comes last, so that settings that cannot work leave no directory behind. */
static bool open_seams(struct daemon *daemon, const struct daemon_settings *settings,
                       struct loop *loop, struct error *error)
{
    struct node_config *config = &daemon->config;
    struct protection *protection = &daemon->protection;
    if (!protection_open(protection, settings, loop, error))
        return false;
    config->network = protection->client_tls ? protection->client_tls : loop_network(loop);
    if (*settings->zookeeper.servers) {
        config->transport = transport_new(settings->transport, loop, protection->chain_tls, error);
        if (!config->transport)
            return false;
        config->registry = zookeeper_new(&settings->zookeeper, config->runtime);
    }
    config->disk = directory_open(settings->data_dir, true, error);
    if (!config->disk)
        return false;
    return directory_open_other(settings->queue_dir, config->disk, &config->queue_disk, error) ||
           FAIL(error, error->kind, "queue_dir: %s; is its disk mounted?", error->text);
}

static struct exposition_source look_at_node(void *context)
{
    struct daemon *daemon = context;
    const struct node_settings *settings = &daemon->config.settings;
    return (struct exposition_source){node_server_config(daemon->node), node_engine(daemon->node),
                                      settings->engine.cache_size, settings->queue_size};
}

static bool start_monitor(struct daemon *daemon, const struct daemon_settings *settings,
                          struct loop *loop, struct error *error)
{
    struct monitor_config config = {settings->monitor, loop_runtime(loop), loop_network(loop),
                                    look_at_node, daemon};
    return !settings->metrics_port || (daemon->monitor = monitor_start(&config, error)) != NULL;
}

static void log_start(const struct daemon_settings *settings, struct runtime *runtime)
{
    const struct node_settings *node = &settings->node;
    runtime_log(runtime, SEVERITY_INFO, "started",
                "Catena " PRODUCT_VERSION
                " with its data in %s; clients: %s, links: %s, metrics: %s",
                settings->data_dir, node->server.has_no_port ? "none" : node->server.listen_address,
                *settings->zookeeper.servers ? node->chain_listen_address : "none",
                settings->metrics_port ? settings->monitor.listen_address : "none");
}

static bool make_further_loops(struct further_loops *loops, size_t count, const struct loop *first,
                               struct error *error)
{
    while (loops->count < count) {
        struct loop *loop = loop_new_beside(first, error);
        if (!loop)
            return false;
        loops->runtimes[loops->count++] = loop_runtime(loop);
    }
    return true;
}

static void *run_loop(void *runtime)
{
    loop_run(loop_of(runtime));
    return NULL;
}

static void start_threads(struct daemon *daemon)
{
    const struct further_loops *loops = &daemon->config.further_loops;
    for (size_t i = 0; i < loops->count; i++)
        daemon->threads[i] = thread_start("worker", run_loop, loops->runtimes[i]);
    daemon->thread_count = loops->count;
}

static void stop_threads(struct daemon *daemon)
{
    for (size_t i = 0; i < daemon->thread_count; i++)
        loop_stop(loop_of(daemon->config.further_loops.runtimes[i]));
    for (size_t i = 0; i < daemon->thread_count; i++)
        pthread_join(daemon->threads[i], NULL);
}

struct daemon *daemon_start(const struct daemon_settings *settings, struct loop *loop,
                            const struct daemon_events *events, void *context, struct error *error)
{
    struct daemon *daemon = allocate(sizeof *daemon);
    daemon->config = (struct node_config){
        .settings = settings->node,
        .pid = (uint64_t)getpid(),
        .runtime = loop_runtime(loop),
        .stopped = events->stopped,
        .wake = events->wake,
        .context = context,
    };
    settings_list(&daemon_settings_table, settings, &daemon->shown_settings);
    daemon->config.settings.server.shown_settings = buffer_slice(&daemon->shown_settings);
    loop_set_busy_poll(loop, settings->busy_poll_us);
    if (make_further_loops(&daemon->config.further_loops, settings->workers - 1, loop, error) &&
        open_seams(daemon, settings, loop, error) && start_monitor(daemon, settings, loop, error))
        daemon->node = node_start(&daemon->config, error);
    if (daemon->node) {
        log_start(settings, loop_runtime(loop));
        start_threads(daemon);
        return daemon;
    }
    daemon_free(daemon);
    return NULL;
}

struct node *daemon_node(struct daemon *daemon)
{
    return daemon->node;
}

void daemon_free(struct daemon *daemon)
{
    if (!daemon)
        return;
    monitor_free(daemon->monitor);
    stop_threads(daemon);
    if (daemon->node)
        node_free(daemon->node);
    for (size_t i = 0; i < daemon->config.further_loops.count; i++)
        loop_free(loop_of(daemon->config.further_loops.runtimes[i]));
    if (daemon->config.transport)
        daemon->config.transport->free(daemon->config.transport);
    protection_close(&daemon->protection);
    zookeeper_free(daemon->config.registry);
    directory_close(daemon->config.queue_disk);
    directory_close(daemon->config.disk);
    buffer_free(&daemon->shown_settings);
    free(daemon);
}

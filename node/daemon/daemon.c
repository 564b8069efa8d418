#include "node/daemon/daemon.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/directory.h"

struct daemon {
    struct node_config config;
    struct node *node;
};

/* The transport comes first, so that asking for RDMA in vain leaves no directory behind. */
static bool open_seams(struct node_config *config, const struct daemon_settings *settings,
                       struct loop *loop, struct error *error)
{
    if (*settings->zookeeper.servers) {
        config->transport = transport_new(settings->transport, loop, error);
        if (!config->transport)
            return false;
        config->registry = zookeeper_new(&settings->zookeeper, config->runtime);
    }
    config->disk = directory_open(settings->data_dir, true, error);
    return config->disk != NULL;
}

struct daemon *daemon_start(const struct daemon_settings *settings, struct loop *loop,
                            void (*stopped)(void *context, const struct error *), void *context,
                            struct error *error)
{
    struct daemon *daemon = allocate(sizeof *daemon);
    daemon->config = (struct node_config){
        .settings = settings->node,
        .pid = (uint64_t)getpid(),
        .runtime = loop_runtime(loop),
        .network = loop_network(loop),
        .stopped = stopped,
        .context = context,
    };
    if (open_seams(&daemon->config, settings, loop, error))
        daemon->node = node_start(&daemon->config, error);
    if (daemon->node)
        return daemon;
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
    if (daemon->node)
        node_free(daemon->node);
    if (daemon->config.transport)
        daemon->config.transport->free(daemon->config.transport);
    zookeeper_free(daemon->config.registry);
    directory_close(daemon->config.disk);
    free(daemon);
}

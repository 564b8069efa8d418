/* up, down and node: a cluster on this machine. */
#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

#include "client/cli/commands.h"
#include "client/cli/local/startup.h"
#include "client/cli/output.h"

#define DEFAULT_NODES 3

static bool apply_place(struct local_cluster *cluster, const struct options *options,
                        struct error *error)
{
    bool moves_port = options->port && options->port != cluster->port;
    bool moves_zookeeper =
        *options->zookeeper &&
        strcmp(options->zookeeper, cluster->node_settings.zookeeper.servers) != 0;
    if ((moves_port || moves_zookeeper) && local_is_running(cluster))
        return FAIL(error, ERROR_INVALID,
                    "the cluster is running with another --%s; run `catena down` first",
                    moves_port ? "port" : "zookeeper");
    if (moves_zookeeper || (*options->zookeeper && cluster->node_count == 0))
        local_set_zookeeper(cluster, options->zookeeper);
    if (moves_port)
        local_set_port(cluster, options->port);
    return true;
}

/* More nodes than there are get added. Fewer change nothing, as only `remove` may drop one. */
static bool apply_nodes(struct local_cluster *cluster, uint64_t count, struct error *error)
{
    for (unsigned number = 1; cluster->node_count < count; number++) {
        char name[NODE_NAME_SIZE];
        snprintf(name, sizeof name, "n%u", number);
        if (!local_add_node(cluster, name, error))
            return false;
    }
    return true;
}

static bool apply_options(struct local_cluster *cluster, bool is_new, const struct options *options,
                          struct error *error)
{
    uint64_t *min_replicas = &cluster->coordinator_settings.min_replicas;
    if (!apply_place(cluster, options, error) ||
        !apply_nodes(cluster, is_new && !options->nodes ? DEFAULT_NODES : options->nodes, error))
        return false;
    if (is_new)
        *min_replicas = min_u64(*min_replicas, cluster->node_count);
    for (size_t at = 0; at < options->set.size; at += strlen((char *)options->set.data + at) + 1) {
        if (!local_set(cluster, (char *)options->set.data + at, error))
            return FAIL(error, ERROR_INVALID, "--set: %s", error->text);
    }
    return !options->set.size || *min_replicas <= cluster->node_count ||
           FAIL(error, ERROR_INVALID,
                "with min_replicas %" PRIu64 " and %zu nodes, the chain would take no writes",
                *min_replicas, cluster->node_count);
}

static bool save_locked(struct local_cluster *cluster, bool is_new, struct error *error)
{
    if (is_new)
        return local_save(cluster, error);
    int lock = local_lock(cluster, error);
    if (lock < 0)
        return false;
    bool saved = local_save(cluster, error);
    close(lock);
    return saved;
}

static void print_chain(const struct picture *picture)
{
    output_line(stdout, "The cluster is up, in view %" PRIu64 "%s%s", picture->view_id,
                picture->writable ? ":" : ", but ", picture->writable ? "" : picture->condition);
    for (size_t i = 0; i < picture->member_count; i++) {
        const struct picture_node *node = &picture->nodes[i];
        output_line(stdout, "  %-4s %-7s %s", node->facts.member.name, role_name(node->role),
                    node->facts.member.client_address);
    }
}

enum exit_status run_up(const struct options *options, struct error *error)
{
    struct local_cluster stored;
    bool is_new = !local_load(options->dir, &stored, error);
    if (is_new && error->kind != ERROR_NOT_FOUND)
        return EXIT_FAILED;
    struct local_cluster cluster = stored;
    if (!apply_options(&cluster, is_new, options, error) || !local_use_password(&cluster, error) ||
        !local_use_tls(&cluster, error))
        return EXIT_USAGE;
    if (!save_locked(&cluster, is_new, error))
        return EXIT_FAILED;
    if (options->set.size && local_is_running(&cluster))
        output_line(stderr, "Processes that are running keep their settings until they restart.");

    struct picture picture;
    if (local_up(&cluster, options->timeout_ms, &picture, error)) {
        print_chain(&picture);
        return EXIT_DONE;
    }
    /* Options that did not work must not spoil the next try. */
    struct error ignored;
    if (error->kind != ERROR_BUSY && is_new && picture.view_id == 0)
        local_unsave(&cluster);
    else if (error->kind != ERROR_BUSY && !is_new)
        save_locked(&stored, false, &ignored);
    return EXIT_FAILED;
}

enum exit_status run_down(const struct options *options, struct error *error)
{
    struct local_cluster cluster;
    /* A mistake in the settings must not keep a cluster from being stopped. */
    if (!local_load(options->dir, &cluster, error) &&
        (error->kind != ERROR_DAMAGED || cluster.node_count == 0))
        return EXIT_FAILED;
    if (!local_down(&cluster, error))
        return EXIT_FAILED;
    output_line(stdout, "The cluster is down. Its data stays in %s", cluster.directory);
    return EXIT_DONE;
}

static bool start_one(struct local_cluster *cluster, const char *name, uint64_t timeout_ms,
                      struct error *error)
{
    struct local_service service;
    if (!local_use_password(cluster, error) || !local_use_tls(cluster, error))
        return false;
    bool is_added = !local_check_name(cluster, name, error);
    if (is_added && !local_enlist(cluster, name, error))
        return false;
    if (!local_start(cluster, name, timeout_ms, &service, error)) {
        struct error ignored;
        if (is_added && !local_find_process(cluster, name, &service.process))
            local_delist(cluster, name, &ignored);
        return false;
    }
    char address[ADDRESS_SIZE] = "";
    const struct local_node *node = local_find_node(cluster, name);
    if (node)
        local_node_address(cluster, node, address);
    output_line(stdout, "%s is %s%s%s, as process %d", name,
                service.is_new ? "running" : "already running", node ? " at " : "", address,
                service.process.pid);
    return true;
}

static bool stop_one(const struct local_cluster *cluster, const char *name, int signal_number,
                     struct error *error)
{
    struct process process;
    if (!local_check_name(cluster, name, error))
        return false;
    bool was_running = local_find_process(cluster, name, &process);
    if (!local_stop(cluster, name, signal_number, error))
        return false;
    output_line(stdout, "%s %s", name,
                !was_running               ? "was not running"
                : signal_number == SIGKILL ? "was killed"
                                           : "has stopped");
    return true;
}

enum exit_status run_node(const struct options *options, struct error *error)
{
    const char *action = options->operands[0];
    const char *name = options->operands[1];
    bool starts = strcmp(action, "start") == 0;
    bool kills = strcmp(action, "kill") == 0;
    if (!starts && !kills && strcmp(action, "stop") != 0) {
        error_format(error, ERROR_INVALID, "expected start, stop or kill, not '%.60s'", action);
        return EXIT_USAGE;
    }
    struct local_cluster cluster;
    return done_if(local_load(options->dir, &cluster, error) &&
                   (starts ? start_one(&cluster, name, options->timeout_ms, error)
                           : stop_one(&cluster, name, kills ? SIGKILL : SIGTERM, error)));
}

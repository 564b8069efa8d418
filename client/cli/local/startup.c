#include "client/cli/local/startup.h"

#include <signal.h>

#include "client/cli/local/zookeeper_server.h"
#include "client/cli/output.h"
#include "client/cli/waiting.h"

/* How long a new process is watched for a refusal that only ZooKeeper's view brings out. */
#define PROBATION_MS 500

struct startup {
    struct local_cluster *cluster;
    size_t service_count;
    struct local_service services[MEMBERS_MAX + 2];
    struct picture *picture;

    uint64_t timeout_ms;
    uint64_t deadline_ms;
    uint64_t bytes_moved;
    struct progress progress;
};

/* True once it holds; until then, `lack` says what is awaited. */
typedef bool condition_fn(struct startup *startup, struct error *lack);

static bool launch(struct startup *startup, const char *name, struct error *error)
{
    if (!local_spawn(startup->cluster, name, &startup->services[startup->service_count], error))
        return false;
    startup->service_count++;
    return true;
}

/* Nothing else makes a node that was just started exit with status 0. */
static bool was_removed(const struct startup *startup, const struct local_service *service)
{
    return service->process.wait_status == 0 && local_find_node(startup->cluster, service->name);
}

static bool check_services(struct startup *startup, struct error *error)
{
    for (size_t i = 0; i < startup->service_count; i++) {
        struct local_service *service = &startup->services[i];
        if (process_is_running(&service->process))
            continue;
        if (!was_removed(startup, service)) {
            local_explain_end(startup->cluster, service, error);
            return false;
        }
        if (!local_delist(startup->cluster, service->name, error))
            return false;
        error_format(error, ERROR_INCOMPATIBLE,
                     "%s was removed from the chain; to add it anew, erase %s/%s first",
                     service->name, startup->cluster->directory, service->name);
        if (startup->service_count == 1)
            return false;
        output_line(stderr, "%s", error->text);
        startup->services[i--] = startup->services[--startup->service_count];
    }
    return true;
}

static bool await(struct startup *startup, condition_fn *holds, struct error *error)
{
    for (struct error lack = {0};; sleep_ms(POLL_INTERVAL_MS)) {
        if (!check_services(startup, error))
            return false;
        if (holds(startup, &lack))
            return true;
        if (lack.kind == ERROR_DENIED)
            return FAIL(
                error, ERROR_DENIED,
                "the nodes that are running have another password; run `catena down` first");
        if (lack.kind == ERROR_INCOMPATIBLE)
            return FAIL(error, ERROR_INCOMPATIBLE,
                        "%s; if the settings have changed, run `catena down` first", lack.text);
        if (monotonic_ms() >= startup->deadline_ms)
            return FAIL(error, ERROR_BUSY, "%s; gave up, and left it all running; see %s/logs",
                        lack.text, startup->cluster->directory);
        output_progress(&startup->progress, lack.text);
    }
}

static bool zookeeper_serves(struct startup *startup, struct error *lack)
{
    const char *address = startup->cluster->node_settings.zookeeper.servers;
    return zookeeper_server_probe(address) == ZOOKEEPER_SERVING ||
           FAIL(lack, ERROR_BUSY, "waiting for ZooKeeper to start");
}

/* A long copy is no reason to give up, as long as it moves. */
static bool look(struct startup *startup, struct error *lack)
{
    struct buffer addresses = {0};
    bool seen = local_addresses(startup->cluster, &addresses, lack) &&
                picture_take((char *)addresses.data, PICTURE_TIMEOUT_MS, startup->picture, lack);
    buffer_free(&addresses);
    uint64_t moved = 0;
    for (size_t i = 0; seen && i < startup->picture->node_count; i++) {
        const struct picture_node *node = &startup->picture->nodes[i];
        moved += node->serving ? 0 : node->facts.copied_bytes + node->facts.applied_lsn;
    }
    if (moved > startup->bytes_moved)
        startup->deadline_ms = monotonic_ms() + startup->timeout_ms;
    startup->bytes_moved = moved;
    return seen || (lack->kind != ERROR_DENIED && lack->kind != ERROR_INCOMPATIBLE &&
                    FAIL(lack, ERROR_BUSY, "waiting for the nodes to start"));
}

/* By its process, since a stranger may have its port, or an earlier life of it the same name. */
static const struct picture_node *find_answer(const struct startup *startup,
                                              const struct local_service *service)
{
    for (size_t i = 0; i < startup->picture->node_count; i++) {
        const struct picture_node *node = &startup->picture->nodes[i];
        if (node->answered && node->facts.pid == (uint64_t)service->process.pid)
            return node;
    }
    return NULL;
}

static bool nodes_are(struct startup *startup, bool members, struct error *lack)
{
    if (!look(startup, lack))
        return false;
    for (size_t i = 0; i < startup->service_count; i++) {
        const struct local_service *service = &startup->services[i];
        const struct picture_node *node = find_answer(startup, service);
        if (!local_find_node(startup->cluster, service->name) ||
            (node && (node->serving || !members)))
            continue;
        struct buffer state = {0};
        if (node)
            picture_describe_node(startup->picture, node, &state);
        error_format(lack, ERROR_BUSY, "waiting for %s to %s%s%s", service->name,
                     node ? "serve" : "start", state.size ? ": " : "",
                     state.size ? (char *)state.data : "");
        buffer_free(&state);
        return false;
    }
    return true;
}

static bool nodes_answer(struct startup *startup, struct error *lack)
{
    return nodes_are(startup, false, lack);
}

static bool chain_is_ready(struct startup *startup, struct error *lack)
{
    const struct picture *picture = startup->picture;
    if (!nodes_are(startup, true, lack))
        return false;
    bool too_short = picture_is_settled(picture) && picture->member_count < picture->min_replicas;
    return picture->writable || too_short ||
           FAIL(lack, ERROR_BUSY, "waiting for the chain to take writes: %s", picture->condition);
}

static bool check_outside_zookeeper(const char *servers, struct error *error)
{
    for (const char *at = servers; *(at += strspn(at, ", ")); at += strcspn(at, ", ")) {
        char address[ADDRESS_SIZE];
        snprintf(address, sizeof address, "%.*s", (int)strcspn(at, ", "), at);
        if (zookeeper_server_probe(address) != ZOOKEEPER_ABSENT)
            return true;
    }
    return FAIL(error, ERROR_IO, "no ZooKeeper answers at %s; start it, or change --zookeeper",
                servers);
}

/* The nodes wait for ZooKeeper, which may leave a connection hanging if it comes while it starts.
 * The coordinator comes last, so that it takes no slow starter for dead. */
static bool launch_all(struct startup *startup, struct error *error)
{
    const struct local_cluster *cluster = startup->cluster;
    bool done =
        cluster->own_zookeeper
            ? launch(startup, LOCAL_ZOOKEEPER, error) && await(startup, zookeeper_serves, error)
            : check_outside_zookeeper(cluster->node_settings.zookeeper.servers, error);
    for (size_t i = 0; done && i < cluster->node_count; i++)
        done = launch(startup, cluster->nodes[i].name, error);
    return done && await(startup, nodes_answer, error) && launch(startup, LOCAL_COORDINATOR, error);
}

static struct startup begin(struct local_cluster *cluster, uint64_t timeout_ms,
                            struct picture *picture)
{
    *picture = (struct picture){0};
    return (struct startup){.cluster = cluster,
                            .picture = picture,
                            .timeout_ms = timeout_ms,
                            .deadline_ms = monotonic_ms() + timeout_ms,
                            .progress = output_progress_start()};
}

bool local_up(struct local_cluster *cluster, uint64_t timeout_ms, struct picture *picture,
              struct error *error)
{
    struct startup startup = begin(cluster, timeout_ms, picture);
    if (launch_all(&startup, error) && await(&startup, chain_is_ready, error))
        return true;
    if (monotonic_ms() >= startup.deadline_ms && error->kind == ERROR_BUSY)
        return false;
    for (size_t i = startup.service_count; i-- > 0;) {
        struct error ignored;
        if (startup.services[i].is_new)
            local_stop(cluster, startup.services[i].name, SIGINT, &ignored);
    }
    error->kind = ERROR_IO;
    return false;
}

static bool outlast_probation(struct startup *startup, bool is_node, struct error *error)
{
    struct error lack;
    uint64_t end_ms = monotonic_ms() + PROBATION_MS;
    while (monotonic_ms() < end_ms && !(is_node && nodes_are(startup, true, &lack))) {
        sleep_ms(POLL_INTERVAL_MS);
        if (!check_services(startup, error))
            return false;
    }
    return true;
}

bool local_start(struct local_cluster *cluster, const char *name, uint64_t timeout_ms,
                 struct local_service *service, struct error *error)
{
    struct picture picture;
    struct startup startup = begin(cluster, timeout_ms, &picture);
    if (!launch(&startup, name, error))
        return false;
    *service = startup.services[0];
    if (!service->is_new)
        return true;
    if (strcmp(name, LOCAL_ZOOKEEPER) == 0)
        return await(&startup, zookeeper_serves, error);
    bool is_node = local_find_node(cluster, name) != NULL;
    return (!is_node || await(&startup, nodes_answer, error)) &&
           outlast_probation(&startup, is_node, error);
}

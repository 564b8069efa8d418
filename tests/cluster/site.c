#include "tests/cluster/site.h"

#include <signal.h>

#include "client/cli/local/files.h"
#include "client/cli/local/zookeeper_server.h"

/* Within the sandbox's ports. */
#define SERVER_PORTS 10
#define QUORUM_PORTS 20
#define ELECTION_PORTS 30

uint16_t site_server_port(const struct site *site, unsigned number)
{
    return (uint16_t)(site->cluster->sandbox.port + SERVER_PORTS + number);
}

static const char *server_address(struct site *site, const char *host, unsigned number)
{
    return cluster_text(site->cluster, "%s:%u", host, site_server_port(site, number));
}

static void write_file(const char *directory, const char *name, const char *text)
{
    struct error error;
    if (!files_replace(directory, name, slice_of_text(text), &error))
        fail_msg("%s", error.text);
}

static void start_server(struct site *site, const char *host, unsigned number, unsigned count)
{
    struct cluster *cluster = site->cluster;
    unsigned port = cluster->sandbox.port;
    const char *directory = cluster_text(cluster, "%s/zk%u", cluster->sandbox.directory, number);
    const char *settings = cluster_text(
        cluster,
        "dataDir=./data\nclientPortAddress=%s\nclientPort=%u\ntickTime=200\ninitLimit=150\n"
        "syncLimit=50\nmaxSessionTimeout=60000\nmaxClientCnxns=0\nadmin.enableServer=false\n"
        "preAllocSize=1024\n",
        host, site_server_port(site, number));
    for (unsigned i = 1; count > 1 && i <= count; i++)
        settings = cluster_text(cluster, "%sserver.%u=%s:%u:%u\n", settings, i, host,
                                port + QUORUM_PORTS + i, port + ELECTION_PORTS + i);
    write_file(directory, "zoo.cfg", settings);
    write_file(cluster_text(cluster, "%s/data", directory), "myid",
               cluster_text(cluster, "%u\n", number));

    struct process_plan place = {.directory = directory,
                                 .log_path = cluster_text(cluster, "%s.log", directory),
                                 .pid_path = cluster_text(cluster, "%s.pid", directory)};
    struct error error;
    if (!zookeeper_server_run(&place, &site->servers[number], &error))
        fail_msg("%s", error.text);
}

static const char *extend_list(struct site *site, const char *list, const char *item)
{
    return list ? cluster_text(site->cluster, "%s,%s", list, item) : item;
}

void site_start_zookeeper(struct site *site, const char *host, unsigned server_count)
{
    for (unsigned number = 1; number <= server_count; number++)
        start_server(site, host, number, server_count);
    for (unsigned number = 1; number <= server_count; number++) {
        const char *address = server_address(site, host, number);
        AWAIT(zookeeper_server_probe(address) == ZOOKEEPER_SERVING ||
              !process_is_running(&site->servers[number]));
        assert_true(process_is_running(&site->servers[number]));
        site->zookeeper = extend_list(site, site->zookeeper, address);
    }
}

static const char *number_text(struct site *site, unsigned number)
{
    return cluster_text(site->cluster, "%u", number);
}

struct process site_start_coordinator(struct site *site, const char *name)
{
    return cluster_spawn(site->cluster, name,
                         WORDS("catena-coordinator", "--zookeeper", site->zookeeper,
                               "--initial-nodes", number_text(site, SITE_NODE_COUNT),
                               "--failure-timeout-ms", number_text(site, SITE_FAILURE_TIMEOUT_MS)));
}

void site_start_node(struct site *site, unsigned number, const char *host)
{
    struct cluster *cluster = site->cluster;
    const char *name = cluster_text(cluster, "n%u", number);
    const char *port = number_text(site, cluster->sandbox.port + number);
    if (site->nodes[number].pid == 0)
        site->addresses =
            extend_list(site, site->addresses, cluster_text(cluster, "%s:%s", host, port));
    site->nodes[number] = cluster_spawn(
        cluster, name,
        WORDS("catenad", "--name", name, "--data-dir", name, "--allow-unauthenticated", "--host",
              host, "--port", port, "--zookeeper", site->zookeeper, "--transport", "tcp",
              "--cache-size", "32m", "--queue-size", "192m", "--failure-timeout-ms",
              number_text(site, SITE_FAILURE_TIMEOUT_MS)));
}

static bool chain_is(struct site *site, const char *chain)
{
    struct error error;
    struct buffer found = {0};
    if (!picture_take(site->addresses, PICTURE_TIMEOUT_MS, &site->picture, &error))
        return false;
    picture_describe_chain(&site->picture, &found);
    bool matches = strcmp((char *)found.data, chain) == 0;
    buffer_free(&found);
    return matches && site->picture.writable;
}

void site_await_chain(struct site *site, const char *chain)
{
    uint64_t deadline_ms = monotonic_ms() + CLUSTER_PATIENCE_MS;
    for (; !chain_is(site, chain); sleep_ms(2 * POLL_INTERVAL_MS)) {
        if (monotonic_ms() >= deadline_ms)
            fail_msg("the chain never became %s", chain);
    }
}

void site_await_service(struct site *site, bool with_readers)
{
    struct error error;
    if (!site->traffic)
        site->traffic = traffic_start(&site->picture, CLUSTER_PATIENCE_MS, &error);
    if (!site->traffic)
        fail_msg("%s", error.text);
    traffic_set_goals(site->traffic);
    uint64_t deadline_ms = monotonic_ms() + CLUSTER_PATIENCE_MS;
    for (; !traffic_met_goals(site->traffic, with_readers, &error); sleep_ms(POLL_INTERVAL_MS)) {
        if (monotonic_ms() >= deadline_ms)
            fail_msg("%s", error.text);
    }
}

void site_stop(struct process *process, int signal_number)
{
    process_signal(process, signal_number);
    assert_true(process_await_end(process, CLUSTER_PATIENCE_MS));
}

void site_finish(struct site *site)
{
    struct score score;
    struct error error;
    site_await_service(site, true);
    if (!traffic_judge(site->traffic, &score, &error) || !traffic_finish(site->traffic, &error))
        fail_msg("%s", error.text);
    assert_int_equal(score.unknown, 0);
    assert_int_equal(
        cluster_execute(site->cluster, WORDS("catena", "verify", "--connect", site->addresses)), 0);
    for (unsigned number = 1; number <= SITE_NODE_COUNT; number++)
        process_signal(&site->nodes[number], SIGINT);
    for (unsigned number = 1; number <= SITE_NODE_COUNT; number++)
        assert_true(process_await_end(&site->nodes[number], CLUSTER_PATIENCE_MS));
}

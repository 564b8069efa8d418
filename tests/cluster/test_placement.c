/* Where nodes are found and keep things: names, IPv6, advertised addresses, a shared ZooKeeper, and
 * queue_dir. The tests have a network of their own, so every port is free. */
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/cli/local/files.h"
#include "client/cli/local/zookeeper_server.h"
#include "tests/cluster/cluster.h"
#include "tests/cluster/namespace.h"

#define SMALL "--set=cache_size=32m", "--set=queue_size=192m", "--set=failure_timeout_ms=1500"

static const char *in_sandbox(struct cluster *cluster, const char *name)
{
    return cluster_text(cluster, "%s/%s", cluster->sandbox.directory, name);
}

static const char *run(struct cluster *cluster, const char *const *words)
{
    if (cluster_execute(cluster, words) != 0)
        fail_msg("%s %s failed: %s%s", words[0], words[1], cluster->output, cluster->errors);
    return cluster->output;
}
#define RUN(cluster, ...) run(cluster, WORDS(__VA_ARGS__))

static void start_zookeeper_on_every_address(struct cluster *cluster)
{
    struct process_plan place = {.directory = in_sandbox(cluster, "zookeeper"),
                                 .log_path = in_sandbox(cluster, "zookeeper.log"),
                                 .pid_path = in_sandbox(cluster, "zookeeper.pid")};
    const char *settings =
        "dataDir=./data\nclientPort=2181\ntickTime=200\nmaxSessionTimeout=60000\n"
        "admin.enableServer=false\npreAllocSize=1024\n";
    struct process server;
    struct error error;
    assert_true(files_replace(place.directory, "zoo.cfg", slice_of_text(settings), &error) &&
                zookeeper_server_run(&place, &server, &error));
    AWAIT(zookeeper_server_probe("[::1]:2181") == ZOOKEEPER_SERVING);
}

static const struct chain {
    const char *name;
    const char *port;
    const char *zookeeper;
    const char *host;
    const char *advertising;
    const char *tail;  /* as a client dials it */
    const char *links; /* the head's chain_address */
} chains[] = {
    {"by-name", "7100", "localhost:2181", "--set=host=localhost", "--set=metrics_host=localhost",
     "localhost:7102", "localhost:7151"},
    {"ipv6", "7200", "[::1]:2181", "--set=host=::1", "--set=metrics_host=::1", "[::1]:7202",
     "[::1]:7251"},
    {"advertised", "7300", "127.0.0.1:2181", "--set=host=::", "--set=advertise_host=127.0.0.9",
     "[::1]:7302", "127.0.0.9:7351"},
};

/* A write that is sent to the tail succeeds only if the head's advertised address works. */
static void chains_on_names_and_ipv6_share_a_zookeeper(struct cluster *cluster)
{
    start_zookeeper_on_every_address(cluster);
    for (const struct chain *chain = chains; chain < chains + COUNT_OF(chains); chain++) {
        RUN(cluster, "catena", "up", "--dir", in_sandbox(cluster, chain->name), "--nodes=2",
            "--port", chain->port, "--zookeeper", chain->zookeeper, chain->host, chain->advertising,
            "--set=allow_unauthenticated=yes", "--set=min_replicas=1", SMALL);
        RUN(cluster, "catena", "put", "key", chain->name, "--connect", chain->tail);
        assert_contains(RUN(cluster, "catena", "status", "--json", "--connect", chain->tail),
                        chain->links);
    }
    assert_contains(RUN(cluster, "/usr/bin/curl", "-fsS", "--noproxy", "*", "[::1]:7226/health"),
                    "alive");

    RUN(cluster, "catena", "node", "kill", "n1", "--dir", in_sandbox(cluster, chains[1].name));
    for (const struct chain *chain = chains; chain < chains + COUNT_OF(chains); chain++) {
        RUN(cluster, "catena", "put", "later", "1", "--connect", chain->tail);
        assert_contains(RUN(cluster, "catena", "get", "key", "--connect", chain->tail),
                        chain->name);
        assert_contains(RUN(cluster, "catena", "status", "--connect", chain->tail),
                        chain == &chains[1] ? "View 2:" : "View 1:");
        RUN(cluster, "catena", "down", "--dir", in_sandbox(cluster, chain->name));
    }
}

static void clients_are_told_the_advertised_port(struct cluster *cluster)
{
    struct process node = cluster_spawn(
        cluster, "node",
        WORDS("catenad", "--queue-size=192m", "--advertise-host=::1", "--advertise-port=7999"));
    AWAIT(sandbox_logs_have(&cluster->sandbox, "view-active"));
    assert_contains(RUN(cluster, "catena", "status", "--connect=127.0.0.1:7401"), "[::1]:7999");
    process_signal(&node, SIGTERM);
    assert_true(process_await_end(&node, CLUSTER_PATIENCE_MS));
}

static void assert_start_is_refused(struct cluster *cluster, const char *queue, const char *why)
{
    const char *data = cluster_text(cluster, "%s/n1", cluster->directory);
    assert_int_equal(cluster_execute(cluster, WORDS("catenad", "--data-dir", data, "--queue-dir",
                                                    queue, "--zookeeper=127.0.0.1:1")),
                     1);
    assert_contains(cluster->errors, why);
}

static void queues_move_to_another_directory_and_stay_paired(struct cluster *cluster)
{
    const char *queues = in_sandbox(cluster, "queues");
    const char *own = in_sandbox(cluster, "queues/n1");
    const char *other = in_sandbox(cluster, "queues/n2");
    const char *data = cluster_text(cluster, "%s/n1", cluster->directory);
    cluster_up(cluster, 2, "checkpoint_interval_ms=1h");
    CATENA(cluster, "put", "before", "1");
    CATENA(cluster, "down");
    assert_int_equal(mkdir(queues, 0700), 0);
    CATENA(cluster, "up", "--set", cluster_text(cluster, "queue_dir=%s", queues));
    assert_int_equal(access(cluster_text(cluster, "%s/queue", data), F_OK), -1);
    CATENA(cluster, "put", "after", "2", "--level=durable");

    CATENA(cluster, "node", "kill", "coordinator");
    CATENA(cluster, "node", "kill", "n1");
    assert_start_is_refused(cluster, other, "in use by another process");
    CATENA(cluster, "node", "kill", "n2");
    assert_start_is_refused(cluster, other, "holds the queue of node");
    assert_start_is_refused(cluster, queues, "is its disk mounted?");
    assert_start_is_refused(cluster, in_sandbox(cluster, "absent"), "is its disk mounted?");
    assert_int_equal(access(in_sandbox(cluster, "absent"), F_OK), -1);
    assert_start_is_refused(cluster, data, "say which with queue_dir");
    assert_int_equal(cluster_execute(cluster, WORDS("catena", "check", data)), 1);
    assert_contains(cluster->errors, "say which with queue_dir");
    assert_contains(RUN(cluster, "catena", "check", data, "--queue-dir", own), "is sound");

    CATENA(cluster, "up");
    assert_string_equal(CATENA(cluster, "range"), "after\t2\nbefore\t1\n");
    assert_false(sandbox_logs_have(&cluster->sandbox, "damaged"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(chains_on_names_and_ipv6_share_a_zookeeper),
        CLUSTER_TEST(clients_are_told_the_advertised_port),
        CLUSTER_TEST(queues_move_to_another_directory_and_stay_paired),
    };
    return cmocka_run_group_tests(tests, namespace_enter, NULL);
}

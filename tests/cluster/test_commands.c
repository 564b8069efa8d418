/* The programs as a user meets them. */
#include <signal.h>
#include <unistd.h>

#include "client/cli/local/files.h"
#include "tests/cluster/cluster.h"

static void assert_ends(struct cluster *cluster, int status, int expected, const char *complaint)
{
    assert_contains(cluster->errors, complaint);
    assert_int_equal(status, expected);
    assert_string_equal(cluster->output, "");
}

#define assert_misuse(cluster, complaint, ...) \
    assert_ends(cluster, cluster_execute(cluster, WORDS(__VA_ARGS__)), 2, complaint)
#define assert_fails(cluster, expected, complaint, ...) \
    assert_ends(cluster, cluster_try(cluster, WORDS(__VA_ARGS__)), expected, complaint)

static const char *port_at(struct cluster *cluster, unsigned offset)
{
    return cluster_text(cluster, "%u", cluster->sandbox.port + offset);
}

static void every_program_has_help_and_a_version(struct cluster *cluster)
{
    for (const char *const *name = WORDS("catena", "catenad", "catena-coordinator"); *name;
         name++) {
        assert_int_equal(cluster_execute(cluster, WORDS(*name, "--help")), 0);
        assert_contains(cluster->output, cluster_text(cluster, "Usage: %s", *name));
        assert_int_equal(cluster_execute(cluster, WORDS(*name, "--version")), 0);
        assert_string_equal(cluster->output,
                            cluster_text(cluster, "%s %s\n", *name, catena_version()));
    }
    assert_contains(CATENA(cluster, "range", "--help"), "--reverse");
    assert_contains(CATENA(cluster, "help", "node"), "start|stop|kill NAME");
}

static void wrong_usage_exits_with_2_and_starts_nothing(struct cluster *cluster)
{
    assert_misuse(cluster, "Usage: catena", "catena");
    assert_misuse(cluster, "the nearest is 'status'", "catena", "stauts");
    assert_misuse(cluster, "--dir DIR or --connect", "catena", "get", "key");
    assert_misuse(cluster, "--connect", "catena", "status", "--connect", "no-port");
    assert_misuse(cluster, "the nearest is --cache-size", "catenad", "--cachesize", "1g");
    assert_misuse(cluster, "--zookeeper", "catena-coordinator");
    assert_fails(cluster, 2, "takes KEY", "get");
    assert_fails(cluster, 2, "takes KEY", "get", "a", "b", "c", "d", "e", "f");
    assert_fails(cluster, 2, "no option --json", "put", "a", "b", "--json");
    assert_fails(cluster, 2, "start, stop or kill", "node", "begin", "n1");
    assert_fails(cluster, 2, "the most is 9", "up", "--nodes", "10");
    assert_fails(cluster, 2, "the nearest is 'tcp'", "up", "--set", "transport=tpc");
    assert_fails(cluster, 2, "would take no writes", "up", "--set", "min_replicas=4");
    assert_fails(cluster, 1, "there is no cluster", "status");
    assert_fails(cluster, 1, "there is no cluster", "down");
    assert_int_not_equal(access(cluster->directory, F_OK), 0);
}

static void keys_and_values_may_be_any_bytes(struct cluster *cluster)
{
    files_path(cluster->directory, "%s/caf\u00e9 #1", cluster->sandbox.directory);
    cluster_up(cluster, 1, NULL);
    assert_string_equal(CATENA(cluster, "put", "a", "-5"), "OK\n");
    CATENA(cluster, "put", "--level", "durable", "--", "--b", "");
    cluster->input = slice_of("\0\033[2J\n\xff", 7);
    CATENA(cluster, "put", "--escaped", "c\\x00\\t");
    CATENA(cluster, "persist");

    assert_string_equal(CATENA(cluster, "get", "a"), "-5\n");
    CATENA(cluster, "get", "--escaped", "c\\x00\\t", "--raw");
    assert_int_equal(cluster->output_size, 7);
    assert_memory_equal(cluster->output, "\0\033[2J\n\xff", 7);
    assert_string_equal(CATENA(cluster, "range"),
                        "--b\t\na\t-5\nc\\x00\\t\t\\x00\\x1b[2J\\n\\xff\n");
    assert_string_equal(CATENA(cluster, "range", "a", "c"), "a\t-5\n");
    assert_string_equal(CATENA(cluster, "range", "--reverse", "--limit=1", "--json"),
                        "{\"key\": \"c\\u0000\\t\", \"value_hex\": \"001b5b324a0aff\"}\n");

    assert_string_equal(CATENA(cluster, "del", "a"), "1\n");
    assert_string_equal(CATENA(cluster, "del", "a"), "0\n");
    assert_fails(cluster, 1, "no such key", "get", "a");
    assert_fails(cluster, 1, "2048", "put", cluster_text(cluster, "%2049s", ""), "value");
}

static const char *member_text(struct cluster *cluster, size_t position, const char *key)
{
    const json_t *members = json_object_get(cluster->status, "members");
    return json_string_value(json_object_get(json_array_get(members, position), key));
}

static void status_shows_each_member_and_outlasts_a_paused_one(struct cluster *cluster)
{
    cluster_up(cluster, 3, "failure_timeout_ms=15s");
    CATENA(cluster, "put", "key", "value", "--level=durable");
    AWAIT(cluster_member_figure(cluster, "n1", "applied") > 0 &&
          cluster_member_figure(cluster, "n3", "durable") ==
              cluster_member_figure(cluster, "n1", "applied"));
    for (unsigned i = 0; i < 3; i++) {
        assert_string_equal(member_text(cluster, i, "role"), WORDS("head", "middle", "tail")[i]);
        assert_string_equal(member_text(cluster, i, "address"), cluster_address(cluster, i + 1));
    }

    pid_t middle = (pid_t)cluster_member_figure(cluster, "n2", "pid");
    assert_contains(CATENA(cluster, "node", "start", "n2"),
                    cluster_text(cluster, "already running at %s, as process %d",
                                 cluster_address(cluster, 2), middle));
    cluster_signal(cluster, "n2", SIGSTOP);
    AWAIT(cluster_execute(
              cluster, WORDS("catena", "status", "--connect", cluster_address(cluster, 3))) == 0 &&
          strstr(cluster->output, "n2 does not answer"));
    assert_contains(cluster->output, cluster_address(cluster, 1));

    struct process watcher =
        cluster_spawn(cluster, "watch",
                      WORDS("catena", "status", "--watch", "--json", "--dir", cluster->directory));
    AWAIT(sandbox_logs_have(&cluster->sandbox, "\"writable\": false"));
    cluster_signal(cluster, "n2", SIGCONT);
    AWAIT(sandbox_logs_have(&cluster->sandbox, "\"writable\": true"));
    process_signal(&watcher, SIGINT);
    assert_true(process_await_end(&watcher, CLUSTER_PATIENCE_MS));
}

static void up_again_starts_only_what_is_missing(struct cluster *cluster)
{
    cluster_up(cluster, 2, NULL);
    int64_t head = cluster_member_figure(cluster, "n1", "pid");
    CATENA(cluster, "node", "kill", "n2");
    assert_string_equal(CATENA(cluster, "node", "stop", "n2"), "n2 was not running\n");
    assert_fails(cluster, 1, "has no 'n7'", "node", "kill", "n7");
    assert_fails(cluster, 2, "another --port", "up", "--port", port_at(cluster, 10));
    CATENA(cluster, "up", "--nodes", "3");
    assert_int_equal(json_array_size(json_object_get(cluster_status(cluster), "members")), 3);
    assert_int_equal(cluster_member_figure(cluster, "n1", "pid"), head);

    cluster_signal(cluster, "n1", SIGSTOP);
    CATENA(cluster, "down");
    for (const char *const *name = WORDS("n1", "n2", "n3", "coordinator", "zookeeper"); *name;
         name++)
        assert_false(cluster_is_running(cluster, *name));
    assert_fails(cluster, 1, "catena up", "get", "key");
}

static void a_node_that_cannot_start_is_explained_once_and_nothing_is_left(struct cluster *cluster)
{
    struct error error;
    const char *obstacle = cluster_text(cluster, "%s/n2", cluster->directory);
    assert_true(files_replace(cluster->directory, "n2", slice_of_text("no directory"), &error));
    assert_fails(cluster, 1, "catena: n2: ", "up", "--port", port_at(cluster, 0), "--set",
                 "queue_size=192m");
    assert_null(strstr(strstr(cluster->errors, "catena: ") + 1, "catena: "));
    assert_contains(cluster->errors, obstacle);
    for (const char *const *name = WORDS("n1", "n3", "coordinator", "zookeeper"); *name; name++)
        assert_false(cluster_is_running(cluster, *name));

    assert_int_equal(unlink(obstacle), 0);
    cluster_up(cluster, 2, NULL);
    cluster_await_chain(cluster, "n1 n2");
}

static void two_clusters_share_a_zookeeper_but_no_port(struct cluster *cluster)
{
    const char *other = cluster_text(cluster, "%s/other", cluster->sandbox.directory);
    cluster_up(cluster, 1, NULL);
    CATENA(cluster, "put", "key", "first");
    assert_fails(cluster, 1, "choose another --port", "up", "--dir", other, "--port",
                 port_at(cluster, 0));
    assert_fails(cluster, 1, "no ZooKeeper answers", "up", "--dir", other, "--zookeeper",
                 cluster_address(cluster, 20));
    CATENA(cluster, "up", "--dir", other, "--port", port_at(cluster, 10), "--nodes", "1",
           "--zookeeper", cluster_address(cluster, 0), "--set", "queue_size=192m");
    assert_fails(cluster, 1, "no such key", "get", "key", "--dir", other);
    CATENA(cluster, "down", "--dir", other);
    assert_true(cluster_is_running(cluster, "zookeeper"));
    assert_string_equal(CATENA(cluster, "get", "key"), "first\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(every_program_has_help_and_a_version),
        CLUSTER_TEST(wrong_usage_exits_with_2_and_starts_nothing),
        CLUSTER_TEST(keys_and_values_may_be_any_bytes),
        CLUSTER_TEST(status_shows_each_member_and_outlasts_a_paused_one),
        CLUSTER_TEST(up_again_starts_only_what_is_missing),
        CLUSTER_TEST(a_node_that_cannot_start_is_explained_once_and_nothing_is_left),
        CLUSTER_TEST(two_clusters_share_a_zookeeper_but_no_port),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Chains of each length, and all of a chain stopping and starting. These also run over RDMA. */
#include <signal.h>
#include <stdlib.h>

#include "tests/cluster/load.h"

/* A run that is meant for RDMA must not pass on TCP. */
static void assert_transport(struct cluster *cluster)
{
    const char *settings = getenv("CATENA_TEST_SETTINGS");
    const char *expected = settings && strstr(settings, "transport=rdma") ? "rdma" : "tcp";
    const json_t *members = json_object_get(cluster_status(cluster), "members");
    for (size_t i = 1; i < json_array_size(members); i++)
        assert_string_equal(
            json_string_value(json_object_get(json_array_get(members, i), "transport")), expected);
}

static void check_chain(struct cluster *cluster, unsigned node_count, const char *names)
{
    cluster_up(cluster, node_count, NULL);
    cluster_await_chain(cluster, names);
    int64_t view = cluster_figure(cluster, "view");
    load_finish(load_start(cluster));
    assert_transport(cluster);
    assert_int_equal(cluster_figure(cluster, "view"), view);
}

static void a_chain_of_one_commits(struct cluster *cluster)
{
    check_chain(cluster, 1, "n1");
}

static void a_chain_of_two_commits(struct cluster *cluster)
{
    check_chain(cluster, 2, "n1 n2");
}

static void a_chain_of_three_commits(struct cluster *cluster)
{
    check_chain(cluster, 3, "n1 n2 n3");
}

static void a_chain_of_five_commits(struct cluster *cluster)
{
    check_chain(cluster, 5, "n1 n2 n3 n4 n5");
}

static void a_chain_of_seven_commits(struct cluster *cluster)
{
    check_chain(cluster, 7, "n1 n2 n3 n4 n5 n6 n7");
}

static void killing_all_three_under_load_loses_nothing(struct cluster *cluster)
{
    const char *const *names = WORDS("n1", "n2", "n3");
    cluster_up(cluster, 3, NULL);
    struct load *load = load_start(cluster);
    for (size_t i = 0; names[i]; i++)
        cluster_signal(cluster, names[i], SIGKILL);
    for (size_t i = 0; names[i]; i++)
        AWAIT(!cluster_is_running(cluster, names[i]));
    CATENA(cluster, "up");
    load_advance(load);
    load_finish(load);
    assert_transport(cluster);
}

static void down_and_up_keep_the_data_and_the_order(struct cluster *cluster)
{
    cluster_up(cluster, 3, NULL);
    struct load *load = load_start(cluster);
    load_stop(load);
    CATENA(cluster, "down");
    CATENA(cluster, "up");
    cluster_await_chain(cluster, "n1 n2 n3");
    load_finish(load);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(a_chain_of_one_commits),
        CLUSTER_TEST(a_chain_of_two_commits),
        CLUSTER_TEST(a_chain_of_three_commits),
        CLUSTER_TEST(a_chain_of_five_commits),
        CLUSTER_TEST(a_chain_of_seven_commits),
        CLUSTER_TEST(killing_all_three_under_load_loses_nothing),
        CLUSTER_TEST(down_and_up_keep_the_data_and_the_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

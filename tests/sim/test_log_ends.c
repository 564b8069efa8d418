/* Members that return with a log whose end is torn, or is not the chain's. */
#include "tests/sim/scenario.h"

#define QUEUE_LOG_OFFSET 4096

static uint64_t log_end_lsn(const struct host *host)
{
    return engine_applied_lsn(node_engine(host->node));
}

/* The stray record and the chain's have one size, so only their views tell the logs apart. */
static void diverge_down_to(enum position last)
{
    struct cluster_settings settings = cluster_defaults(last + 3);
    struct cluster *cluster = scenario_start(&settings);
    struct host *head = &cluster->hosts[HEAD];
    struct host *holder = &cluster->hosts[last];
    struct host *heir = &cluster->hosts[last + 1];
    sim_world_run_for(cluster->world, 100);
    site_set_cut(holder->site, heir->site, true);
    struct probe probe;
    probe_open(&probe, &cluster->console, head);
    assert_true(probe_ask(&probe, "DURABILITY buffered") && probe_ask(&probe, "SET key lost") &&
                probe_says(&probe, "OK"));
    probe_close(&probe);
    sim_world_run_for(cluster->world, 20);
    uint64_t stray_end_lsn = log_end_lsn(holder);
    assert_true(stray_end_lsn > log_end_lsn(heir));

    for (size_t i = HEAD; i <= last; i++)
        host_kill(&cluster->hosts[i]);
    AWAIT(cluster, cluster_serves(cluster, 2));
    site_set_cut(holder->site, heir->site, false);
    assert_true(probe_order(cluster, heir, "SET key kept"));
    assert_int_equal(log_end_lsn(heir), stray_end_lsn);

    for (size_t i = HEAD; i <= last; i++)
        host_start(&cluster->hosts[i]);
    scenario_heal(cluster);
    expect_everywhere(cluster, "key", "kept");
    assert_int_equal(trace_count("log-cut"), last + 1);
    assert_int_equal(trace_count("copy-started"), 0);
    scenario_end(cluster);
}

TEST(a_diverged_log_is_cut_though_it_is_as_long_as_the_chains)
{
    diverge_down_to(HEAD);
    diverge_down_to(MIDDLE);
}

TEST(a_member_with_a_torn_end_keeps_its_place_and_fetches_the_record_again)
{
    struct cluster_settings settings = cluster_defaults(POSITIONS);
    settings.node.persist_interval_ms = 10000;
    for (enum position position = HEAD; position < POSITIONS; position++) {
        struct cluster *cluster = scenario_start(&settings);
        struct host *host = &cluster->hosts[position];
        uint64_t start_lsn = log_end_lsn(host);
        assert_true(probe_order(cluster, &cluster->hosts[HEAD], "SET key unsynced"));
        uint64_t size = log_end_lsn(host) - start_lsn;
        host_kill(host);
        assert_true(host_flip(host, "queue", QUEUE_LOG_OFFSET + start_lsn + size / 2, 0));
        cluster->umpire.flipped = 0; /* so any report of damage fails the run */

        host_start(host);
        scenario_heal(cluster);
        expect_chain(cluster, "n1 > n2 > n3");
        assert_int_equal(host_summary(host)->self.fetched_bytes, size);
        expect_everywhere(cluster, "key", "unsynced");
        scenario_end(cluster);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_diverged_log_is_cut_though_it_is_as_long_as_the_chains),
        cmocka_unit_test(a_member_with_a_torn_end_keeps_its_place_and_fetches_the_record_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* One link fails, while every node still reaches ZooKeeper. */
#include "tests/sim/scenario.h"

static void set_cut(struct host *from, struct host *to, bool both_ways, bool cut)
{
    site_set_cut(from->site, to->site, cut);
    if (both_ways)
        site_set_cut(to->site, from->site, cut);
}

static void cut_for_a_long_time(enum position from, enum position to, bool both_ways)
{
    struct cluster *cluster = scenario_chain();
    catena *db = scenario_connect(cluster, "timeout_ms=1500");
    put_text(db, "key", "before");
    set_cut(&cluster->hosts[from], &cluster->hosts[to], both_ways, true);
    for (size_t i = 0; i < 60; i++) {
        put_text(db, "key", "during");
        sim_world_run_for(cluster->world, 250);
    }
    assert_int_equal(cluster_view(cluster)->id, 2);
    assert_true(cluster_serves(cluster, 2));
    catena_close(db);

    set_cut(&cluster->hosts[from], &cluster->hosts[to], both_ways, false);
    scenario_heal(cluster);
    assert_int_equal(cluster_view(cluster)->id, 3);
    expect_everywhere(cluster, "key", "during");
    scenario_end(cluster);
}

TEST(a_cut_link_costs_one_member_and_one_view_for_as_long_as_it_lasts)
{
    for (enum position from = HEAD; from < POSITIONS; from++) {
        for (enum position to = HEAD; to < POSITIONS; to++) {
            if (from != to)
                cut_for_a_long_time(from, to, false);
            if (from < to)
                cut_for_a_long_time(from, to, true);
        }
    }
}

TEST(links_that_are_reset_in_mid_stream_resume_with_no_gap_repeat_or_new_view)
{
    struct cluster *cluster = scenario_chain();
    catena *db = scenario_connect(cluster, "level=buffered");
    for (size_t i = 0; i < 60; i++) {
        assert_int_equal(put_filler(db, i, 10 * KIB), CATENA_OK);
        assert_int_equal(catena_db_increment(db, catena_text("count"), 1, NULL), CATENA_OK);
        if (i % 10 == 9) {
            site_reset_streams(cluster->hosts[i / 10 % POSITIONS].site, NULL);
            assert_int_equal(catena_persist(db), CATENA_OK);
        }
    }
    catena_close(db);
    assert_int_equal(cluster_view(cluster)->id, 1);
    expect_everywhere(cluster, "count", "60");
    scenario_end(cluster);
}

TEST(a_member_that_is_cut_off_after_a_power_cut_is_not_recalled_until_it_can_be_reached)
{
    for (enum position position = HEAD; position < POSITIONS; position++) {
        struct cluster *cluster = scenario_chain();
        struct host *outcast = &cluster->hosts[position];
        cluster_isolate(cluster, outcast, true);
        for (size_t i = 0; i < POSITIONS; i++) {
            host_cut_power(&cluster->hosts[i], POWER_CUT_DROP);
            host_start(&cluster->hosts[i]);
        }
        sim_world_run_for(cluster->world, 1500);
        uint64_t view_id = cluster_view(cluster)->id;
        assert_int_equal(cluster_view(cluster)->member_count, 2);
        assert_false(cluster_has_member(cluster, outcast));
        sim_world_run_for(cluster->world, 2000);
        assert_int_equal(cluster_view(cluster)->id, view_id);

        cluster_isolate(cluster, outcast, false);
        scenario_heal(cluster);
        assert_int_equal(trace_count("possible-loss"), 0);
        scenario_end(cluster);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cut_link_costs_one_member_and_one_view_for_as_long_as_it_lasts),
        cmocka_unit_test(links_that_are_reset_in_mid_stream_resume_with_no_gap_repeat_or_new_view),
        cmocka_unit_test(
            a_member_that_is_cut_off_after_a_power_cut_is_not_recalled_until_it_can_be_reached),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

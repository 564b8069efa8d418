/* Commits whose replies are lost, and sessions that are resumed, fenced or expired. */
#include "tests/sim/scenario.h"

static void cut_replies(struct cluster *cluster, struct host *host, bool cut)
{
    site_set_cut(host->site, cluster->console.site, cut);
}

static catena_status increment(catena *db, int64_t *sum)
{
    return catena_db_increment(db, catena_text("count"), 1, sum);
}

static void cut_power(void *host)
{
    host_cut_power(host, POWER_CUT_DROP);
}

static catena_status count_in_a_transaction(catena_txn *txn, void *context)
{
    catena_slice value;
    catena_status status = catena_get(txn, catena_text("count"), &value);
    if (status != CATENA_OK)
        return status;
    struct cluster *cluster = context;
    cut_replies(cluster, &cluster->hosts[HEAD], true);
    char next = (char)(*(const char *)value.data + 1);
    return catena_put(txn, catena_text("count"), (catena_slice){&next, 1});
}

/* The head dies at each moment from before the commit arrives until after it is everywhere. */
TEST(a_commit_whose_reply_is_lost_with_the_head_takes_effect_once)
{
    for (uint64_t delay_us = 0; delay_us < 1200; delay_us += 50) {
        struct cluster *cluster = scenario_chain();
        struct host *head = &cluster->hosts[HEAD];
        catena *db = scenario_connect(cluster, NULL);
        put_text(db, "count", "1");
        struct sim_event death = {.run = cut_power, .context = head};
        sim_world_schedule(cluster->world, &death, delay_us * NS_PER_US);
        if (delay_us % 100 == 0) {
            assert_int_equal(catena_run(db, count_in_a_transaction, cluster), CATENA_OK);
        } else {
            int64_t sum;
            cut_replies(cluster, head, true);
            assert_int_equal(increment(db, &sum), CATENA_OK);
            assert_int_equal(sum, 2);
        }
        catena_close(db);
        cut_replies(cluster, head, false);
        host_start(head);
        scenario_heal(cluster);
        expect_everywhere(cluster, "count", "2");
        scenario_end(cluster);
    }
}

TEST(the_last_commit_of_an_expired_session_is_refused_and_not_applied_again)
{
    struct cluster_settings settings = cluster_defaults(POSITIONS);
    settings.node.engine.session_timeout_ms = 2000;
    struct cluster *cluster = scenario_start(&settings);
    struct host *head = &cluster->hosts[HEAD];
    catena *db = scenario_connect(cluster, "session=payer timeout_ms=300");
    cut_replies(cluster, head, true);
    assert_int_equal(increment(db, NULL), CATENA_UNKNOWN_OUTCOME);
    host_kill(head);
    cut_replies(cluster, head, false);
    sim_world_run_for(cluster->world, 3 * settings.node.engine.session_timeout_ms);

    assert_int_equal(catena_settle(db, 0, NULL), CATENA_UNKNOWN_OUTCOME);
    assert_int_equal(increment(db, NULL), CATENA_EXPIRED);
    catena_close(db);
    host_start(head);
    scenario_heal(cluster);
    expect_everywhere(cluster, "count", "1");
    scenario_end(cluster);
}

TEST(a_named_session_resumes_after_every_node_was_killed_and_fences_its_last_holder)
{
    struct cluster *cluster = scenario_chain();
    catena *old = scenario_connect(cluster, "session=payer");
    for (size_t i = 0; i < 5; i++)
        assert_int_equal(increment(old, NULL), CATENA_OK);
    for (size_t i = 0; i < POSITIONS; i++)
        host_kill(&cluster->hosts[i]);
    for (size_t i = 0; i < POSITIONS; i++)
        host_start(&cluster->hosts[i]);

    catena *db = scenario_connect(cluster, "session=payer");
    assert_int_equal(catena_last_serial(db), 5);
    sim_world_run_for(cluster->world, 1000); /* so that it looks at its connection first */
    assert_int_equal(increment(old, NULL), CATENA_FENCED);
    assert_int_equal(increment(db, NULL), CATENA_OK);
    catena_close(old);
    catena_close(db);
    expect_everywhere(cluster, "count", "6");
    scenario_end(cluster);
}

TEST(a_client_is_told_exactly_which_buffered_commits_went_with_the_head)
{
    struct cluster *cluster = scenario_chain();
    struct host *head = &cluster->hosts[HEAD];
    catena *db = scenario_connect(cluster, "level=buffered");
    for (size_t serial = 1; serial <= 7; serial++) {
        assert_int_equal(increment(db, NULL), CATENA_OK);
        sim_world_run_for(cluster->world, 2);
        cluster_isolate(cluster, head, serial >= 4);
    }
    host_cut_power(head, POWER_CUT_DROP);
    assert_int_equal(catena_persist(db), CATENA_LOST);
    uint64_t first, last;
    assert_int_equal(catena_take_loss(db, &first, &last), CATENA_OK);
    assert_int_equal(first, 5);
    assert_int_equal(last, 7);
    int64_t sum;
    assert_int_equal(increment(db, &sum), CATENA_OK);
    assert_int_equal(sum, 5);
    catena_close(db);
    cluster_isolate(cluster, head, false);
    host_start(head);
    scenario_end(cluster);
}

TEST(a_client_that_gave_up_connecting_is_not_fenced_by_its_own_request)
{
    struct cluster *cluster = scenario_chain();
    struct host *head = &cluster->hosts[HEAD];
    sim_world_run_for(cluster->world, 500);
    host_set_paused(&cluster->hosts[TAIL], true);
    assert_true(probe_order(cluster, head, "CHAIN REMOVE n3"));
    AWAIT(cluster, host_service(head) == SERVICE_CHANGING);
    struct probe retry, given_up;
    probe_open(&retry, &cluster->console, head);
    probe_send(&retry, "SESSION OPEN payer 2 1");
    sim_world_run_for(cluster->world, 5);
    probe_open(&given_up, &cluster->console, head);
    probe_send(&given_up, "SESSION OPEN payer 1 1");
    sim_world_run_for(cluster->world, 5);
    probe_close(&given_up);

    assert_true(probe_await(&retry) && retry.reply.type == REPLY_ARRAY);
    assert_true(probe_ask(&retry, "BATCH 1 0 0 INCRBY count 1"));
    assert_int_equal(retry.reply.type, REPLY_ARRAY);
    probe_close(&retry);
    cluster_free(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_whose_reply_is_lost_with_the_head_takes_effect_once),
        cmocka_unit_test(the_last_commit_of_an_expired_session_is_refused_and_not_applied_again),
        cmocka_unit_test(
            a_named_session_resumes_after_every_node_was_killed_and_fences_its_last_holder),
        cmocka_unit_test(a_client_is_told_exactly_which_buffered_commits_went_with_the_head),
        cmocka_unit_test(a_client_that_gave_up_connecting_is_not_fenced_by_its_own_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Requests that this node cannot run, for now or at all. */
#include "tests/unit/server/rig.h"

TEST(without_an_engine_only_what_needs_no_data_is_answered)
{
    rig_reopen((struct rig_options){.without_engine = true});
    strcpy(rig.standing.summary.condition, "replaying the queue");
    rig.standing.summary.member_count = 0;
    struct peer *peer = peer_connect();
    ASK(peer, "PING; DURABILITY durable; MEMBERS", "PONG OK [7 1 [] 12648430]");
    ASK(peer, "GET a; SET a 1; FLUSHWAIT; VERIFY PREPARE; BEGIN; COMMIT",
        "-TRYAGAIN -TRYAGAIN -TRYAGAIN -TRYAGAIN -TRYAGAIN -TRYAGAIN");
    ERROR_SAYS("replaying the queue");

    server_attach(rig.server, rig.engine);
    rig_set_service(SERVICE_HEAD);
    ASK(peer, "SET a 1", "OK");
}

TEST(a_node_outside_points_writers_to_the_head)
{
    rig.standing.summary.self.member.id = 9;
    rig_leave_chain();
    struct peer *peer = peer_connect();
    ASK(peer, "GET a; SET a 1", "-TRYAGAIN -READONLY");
    ERROR_SAYS("host:7401");
}

TEST(a_replica_reads_and_names_the_head)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a 1", "OK");
    rig_set_position(1);
    rig_set_service(SERVICE_REPLICA);
    ASK(peer, "GET a; RANGE '' ''; FLUSHWAIT", "'1' ['a' '1'] OK");
    ASK(peer, "DEL none; SESSION OPEN s 1 1; VERIFY MARK 1; BEGIN; GET a; COMMIT",
        "-READONLY -READONLY -READONLY -READONLY -READONLY -READONLY");
    assert_string_equal(strrchr(rig.error, ' '), " host:7401");
}

TEST(too_few_members_refuse_writes_at_once)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a 1", "OK");
    rig.standing.summary.min_replicas = 4;
    rig_set_service(SERVICE_READ_ONLY);
    ASK(peer, "SET a 2; BEGIN; ABORT; GET a", "-NOREPLICAS -NOREPLICAS OK '1'");
    rig_set_position(1);
    rig_set_service(SERVICE_REPLICA);
    ASK(peer, "SET a 2; GET a", "-NOREPLICAS '1'");
}

TEST(requests_wait_out_a_view_change_in_order_of_arrival)
{
    struct peer *third = peer_connect();
    struct peer *second = peer_connect();
    struct peer *first = peer_connect();
    struct peer *late = peer_connect();
    rig_set_service(SERVICE_CHANGING);
    ASK(first, "PING; INCR n", "PONG");
    ASK(second, "INCR n", "");
    ASK(third, "INCR n", "");
    ASK(first, "PING", "");
    rig_wake();

    /* The later request is read before the wake arrives. */
    engine_lead(rig.engine, 1, 9);
    rig.leads = true;
    rig.standing.service = SERVICE_HEAD;
    ASK(late, "INCR n", "4");
    HEARS(first, "1 PONG");
    HEARS(second, "2");
    HEARS(third, "3");
}

TEST(a_write_waits_while_the_service_lags_the_engine)
{
    struct peer *writer = peer_connect();
    struct peer *beginner = peer_connect();
    engine_follow(rig.engine);
    rig.leads = false;
    ASK(writer, "SET a 1", "");
    ASK(beginner, "BEGIN", "");
    rig_set_position(1);
    rig_set_service(SERVICE_REPLICA);
    HEARS(writer, "-READONLY");
    HEARS(beginner, "-READONLY");
}

TEST(a_whole_pipeline_shares_one_timeout)
{
    struct peer *peer = peer_connect();
    rig_set_service(SERVICE_CHANGING);
    ASK(peer, "SET a 1; PING; GET a; BEGIN; SET b 1; COMMIT", "");
    rig_pass(REPLY_TIMEOUT_MS - 10);
    ASK(peer, "SET c 1", "");
    rig_pass(40);
    HEARS(peer, "-TRYAGAIN PONG -TRYAGAIN -TRYAGAIN -TRYAGAIN -TRYAGAIN");
    rig_set_service(SERVICE_HEAD);
    ASK(peer, "RANGE '' ''", "OK ['c' '1']");
}

TEST(single_commands_wait_for_locks_and_see_no_conflict)
{
    struct peer *holder = peer_connect();
    struct peer *first = peer_connect();
    struct peer *second = peer_connect();
    ASK(holder, "BEGIN; SET n 10", "OK OK");
    ASK(first, "SET other 1; INCR n; PING", "OK");
    ASK(second, "DEL other n", "");
    ASK(holder, "COMMIT", "OK");
    HEARS(first, "11 PONG");
    HEARS(second, "2");
}

TEST(a_request_that_gives_up_leaves_the_line)
{
    struct peer *holder = peer_connect();
    struct peer *waiter = peer_connect();
    ASK(holder, "SET b 1; BEGIN; SET a 1", "OK OK OK");
    ASK(waiter, "DEL b a", "");
    for (int elapsed_ms = 0; elapsed_ms < REPLY_TIMEOUT_MS + 30; elapsed_ms += IDLE_MS / 2) {
        rig_pass(IDLE_MS / 2);
        ASK(holder, "GET a", "'1'");
    }
    HEARS(waiter, "-TRYAGAIN");
    ASK(holder, "COMMIT; GET a; GET b", "OK '1' '1'");
    assert_false(is_locked("a"));
    assert_false(is_locked("b"));
}

TEST(commits_wait_for_room_in_the_log)
{
    struct peer *single = peer_connect();
    struct peer *interactive = peer_connect();
    struct peer *session = peer_connect();
    rig.has_log_room = false;
    ASK(single, "INCR a; INCR a", "");
    ASK(interactive, "BEGIN; INCR b; COMMIT; GET b", "OK 1");
    ASK(session, "SESSION OPEN s 1 1", "");
    rig_pass(2 * IDLE_MS);
    rig.has_log_room = true;
    HEARS(single, "1 2");
    HEARS(interactive, "OK '1'");
    HEARS(session, "[0 []]");
}

TEST(a_commit_that_finds_no_room_in_time_has_no_effect)
{
    struct peer *peer = peer_connect();
    rig.has_log_room = false;
    ASK(peer, "BEGIN; SET a 1; COMMIT; GET a", "OK OK");
    rig_pass(REPLY_TIMEOUT_MS + 30);
    HEARS(peer, "-TRYAGAIN nil");
    assert_false(is_locked("a"));
}

TEST(strict_admission_runs_a_hot_key_one_round_at_a_time)
{
    rig_reopen((struct rig_options){.admission = ADMISSION_STRICT});
    struct peer *peer = peer_connect();
    rig_stall();
    ASK(peer, "INCR n; INCR n", "");
    rig_replicate();
    HEARS(peer, "1");
    rig_replicate();
    HEARS(peer, "2");
}

TEST(a_full_disk_refuses_writes_but_not_deletes)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a 1", "OK");
    engine_set_chain_full(rig.engine, true);
    ASK(peer, "SET a 2; GET a; DEL a", "-NOSPACE '1' 1");
}

TEST(a_failed_engine_refuses_requests_and_answers_no_commit)
{
    struct peer *single = peer_connect();
    struct peer *interactive = peer_connect();
    ASK(single, "SET a 1", "OK");
    sim_runtime_stall_lanes(rig.runtime, true);
    sim_disk_stop_after(rig.disk, 0);
    ASK(single, "VERIFY MARK 1", "OK");
    ASK(interactive, "BEGIN; SET b 1", "OK OK");
    sim_runtime_stall_lanes(rig.runtime, false);
    assert_true(SIM_RUN_UNTIL(rig.world, engine_failure(rig.engine), 100));
    ASK(single, "GET a; SET a 2; SESSION OPEN s 1 1", "-TRYAGAIN -TRYAGAIN <closed>");
    ERROR_SAYS("storage failed");
    ASK(interactive, "COMMIT", "<closed>");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(without_an_engine_only_what_needs_no_data_is_answered),
        RIG_TEST(a_node_outside_points_writers_to_the_head),
        RIG_TEST(a_replica_reads_and_names_the_head),
        RIG_TEST(too_few_members_refuse_writes_at_once),
        RIG_TEST(requests_wait_out_a_view_change_in_order_of_arrival),
        RIG_TEST(a_write_waits_while_the_service_lags_the_engine),
        RIG_TEST(a_whole_pipeline_shares_one_timeout),
        RIG_TEST(single_commands_wait_for_locks_and_see_no_conflict),
        RIG_TEST(a_request_that_gives_up_leaves_the_line),
        RIG_TEST(commits_wait_for_room_in_the_log),
        RIG_TEST(a_commit_that_finds_no_room_in_time_has_no_effect),
        RIG_TEST(strict_admission_runs_a_hot_key_one_round_at_a_time),
        RIG_TEST(a_full_disk_refuses_writes_but_not_deletes),
        RIG_TEST(a_failed_engine_refuses_requests_and_answers_no_commit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

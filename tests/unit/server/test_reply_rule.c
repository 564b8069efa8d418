/* No reply shows or promises what the chain could still lose. */
#include <stdio.h>

#include "tests/unit/server/rig.h"

static struct peer *connect_at(const char *level)
{
    char command[32];
    snprintf(command, sizeof command, "DURABILITY %s", level);
    struct peer *peer = peer_connect();
    ASK(peer, command, "OK");
    return peer;
}

/* Makes writes that stay short of the tail. */
static void write_unsettled(const char *commands)
{
    rig_stall();
    say(connect_at("buffered"), commands);
}

TEST(a_write_waits_for_its_level)
{
    struct peer *buffered = connect_at("buffered");
    struct peer *replicated = peer_connect();
    struct peer *durable = connect_at("durable");
    rig_stall();
    ASK(buffered, "SET a 1", "OK");
    assert_true(server_is_idle(rig.server));
    ASK(replicated, "SET b 1", "");
    assert_int_equal(rig.standing.wanted_replicated_lsn, engine_applied_lsn(rig.engine));
    assert_int_equal(rig.standing.wanted_durable_lsn, 0);
    ASK(durable, "SET c 1", "");
    assert_int_equal(rig.standing.wanted_durable_lsn, engine_applied_lsn(rig.engine));

    rig_replicate();
    HEARS(replicated, "OK");
    HEARS(durable, "");
    assert_false(server_is_idle(rig.server));
    rig_sync();
    HEARS(durable, "OK");
    assert_true(server_is_idle(rig.server));
}

TEST(the_level_is_the_one_at_the_time_of_the_command)
{
    struct peer *peer = connect_at("durable");
    rig_stall();
    ASK(peer, "SET a 1; DURABILITY buffered; SET b 1; PING", "");
    rig_replicate();
    HEARS(peer, "");
    rig_sync();
    HEARS(peer, "OK OK OK PONG");
}

TEST(whatever_observes_an_unsettled_write_waits)
{
    static const char *const cases[][2] = {
        {"GET text", "'new'"},
        {"GET gone", "nil"},
        {"DEL gone", "0"},
        {"INCR text", "-ERR"},
        {"SETRANGE text 0 ''", "3"},
        {"RANGE g h", "[]"},
        {"RANGEPAGE t u 5", "[0 ['text' 'new']]"},
        {"BEGIN; GET text; ABORT", "OK 'new' OK"},
        {"BEGIN; GET gone; COMMIT", "OK nil OK"},
        {"BEGIN; INCR text; ABORT", "OK -ERR OK"},
    };
    ASK(peer_connect(), "SET gone 1; SET text 1", "OK OK");
    write_unsettled("DEL gone; SET text new");
    struct peer *peers[COUNT_OF(cases)];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        peers[i] = peer_connect();
        ASK(peers[i], cases[i][0], "");
    }
    ASK(connect_at("buffered"), "GET text", "'new'");
    rig_replicate();
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        HEARS(peers[i], cases[i][1]);
}

TEST(a_quiet_key_is_read_at_once)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET quiet 1", "OK");
    write_unsettled("SET busy 1");
    ASK(peer, "GET quiet; GET absent", "'1' nil");
}

TEST(replies_parked_together_wait_for_the_newest_lsn)
{
    write_unsettled("SET busy 1");
    struct peer *peer = peer_connect();
    ASK(peer, "GET quiet; GET busy; GET quiet", "");
    rig_replicate();
    HEARS(peer, "nil '1' nil");
}

TEST(a_replica_holds_its_reads_too)
{
    write_unsettled("SET a 1");
    rig_set_service(SERVICE_REPLICA);
    struct peer *replicated = peer_connect();
    struct peer *durable = connect_at("durable");
    ASK(replicated, "GET a", "");
    ASK(durable, "GET a", "");
    assert_int_equal(rig.standing.wanted_replicated_lsn, engine_applied_lsn(rig.engine));
    rig_replicate();
    HEARS(replicated, "'1'");
    HEARS(durable, "");
    rig_sync();
    HEARS(durable, "'1'");
}

TEST(only_what_logged_nothing_needs_the_lease)
{
    static const char *const cases[][2] = {
        {"GET a", "'text'"}, {"DEL none", "0"},          {"INCR a", "-ERR"},
        {"FLUSHWAIT", "OK"}, {"BEGIN; COMMIT", "OK OK"}, {"BEGIN; GET a", "OK 'text'"},
    };
    rig_set_lease(false);
    ASK(peer_connect(), "SET a text; PING; BEGIN; ABORT", "OK PONG OK OK");
    ASK(connect_at("buffered"), "GET a", "'text'");
    struct peer *peers[COUNT_OF(cases)];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        peers[i] = peer_connect();
        ASK(peers[i], cases[i][0], "");
    }
    rig_set_lease(true);
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        HEARS(peers[i], cases[i][1]);
}

TEST(a_lease_that_ran_out_unannounced_does_not_count)
{
    struct peer *peer = peer_connect();
    rig.standing.lease_end_ns = runtime_now_ns(rig.runtime) + 100 * NS_PER_MS;
    ASK(peer, "GET a", "nil");
    rig_pass(100);
    ASK(peer, "GET a", "");
}

TEST(the_lease_is_checked_when_the_lsn_is_reached)
{
    write_unsettled("SET a 1");
    struct peer *peer = peer_connect();
    ASK(peer, "GET a", "");
    rig_set_lease(false);
    rig_replicate();
    HEARS(peer, "");
    rig_set_lease(true);
    HEARS(peer, "'1'");
}

TEST(flushwait_covers_everybodys_commits_at_any_level)
{
    write_unsettled("SET a 1");
    struct peer *peer = connect_at("buffered");
    ASK(peer, "FLUSHWAIT", "");
    assert_int_equal(rig.standing.wanted_durable_lsn, engine_applied_lsn(rig.engine));
    rig_replicate();
    rig_set_lease(false);
    rig_sync();
    HEARS(peer, "");
    rig_set_lease(true);
    HEARS(peer, "OK");
}

TEST(connections_are_released_in_order_of_lsn)
{
    struct peer *peers[40];
    uint64_t lsns[COUNT_OF(peers)];
    for (size_t i = 0; i < COUNT_OF(peers); i++)
        peers[i] = peer_connect();
    rig_stall();
    for (size_t i = 0; i < COUNT_OF(peers); i++) {
        say(peers[i], "SET a 1");
        lsns[i] = engine_applied_lsn(rig.engine);
    }
    for (size_t i = 0; i + 1 < COUNT_OF(peers); i++) {
        rig.standing.replicated_lsn = lsns[i + 1] - 1;
        rig_wake();
        HEARS(peers[i], "OK");
        HEARS(peers[i + 1], "");
    }
}

TEST(a_batch_takes_one_write_and_holds_back_no_earlier_one)
{
    struct peer *peer = peer_connect();
    rig_stall();
    ASK(peer, "GET x; SET a 1; PING; GET y; SET b 1", "");
    uint64_t first_lsn = engine_applied_lsn(rig.engine);
    ASK(peer, "SET c 1", "");
    rig.standing.replicated_lsn = first_lsn;
    rig_wake();
    HEARS(peer, "nil OK PONG nil OK");
    assert_int_equal(peer->write_count, 1);
}

TEST(an_overdue_read_becomes_an_error)
{
    write_unsettled("SET a 1");
    struct peer *peer = peer_connect();
    ASK(peer, "GET quiet; PING; GET a; RANGE a b; PING; INCRBY a x", "");
    rig_pass(REPLY_TIMEOUT_MS / 2);
    ASK(peer, "PING; GET a; SET b 1", "");
    rig_pass(REPLY_TIMEOUT_MS / 2 - 10);
    HEARS(peer, "");
    rig_pass(40);
    HEARS(peer, "nil PONG -TRYAGAIN -TRYAGAIN PONG -ERR");
    rig_replicate();
    HEARS(peer, "PONG '1' OK");
}

TEST(a_read_with_no_lease_is_overdue_in_the_end)
{
    struct peer *peer = peer_connect();
    rig_set_lease(false);
    ASK(peer, "GET a; SET a 1", "");
    rig_pass(REPLY_TIMEOUT_MS + 30);
    HEARS(peer, "-TRYAGAIN OK <closed>");
}

TEST(any_other_overdue_reply_closes_the_connection)
{
    static const char *const cases[][2] = {
        {"PING; GET a; SET b 1; PING", "PONG -TRYAGAIN <closed>"},
        {"BEGIN; SET c 1; COMMIT", "OK OK <closed>"},
        {"BEGIN; GET a", "OK <closed>"},
        {"FLUSHWAIT", "<closed>"},
        {"SESSION OPEN s 1 1", "<closed>"},
    };
    write_unsettled("SET a 1");
    struct peer *peers[COUNT_OF(cases)];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        peers[i] = peer_connect();
        ASK(peers[i], cases[i][0], "");
    }
    rig_pass(REPLY_TIMEOUT_MS + 30);
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        HEARS(peers[i], cases[i][1]);
    assert_false(is_locked("a"));
}

TEST(a_new_generation_voids_parked_replies_whatever_its_lsns)
{
    struct peer *reader = peer_connect();
    struct peer *writer = peer_connect();
    rig_stall();
    ASK(writer, "PING; SET a 1", "");
    ASK(reader, "GET a; PING", "");
    rig.standing.generation++;
    rig_sync();
    HEARS(writer, "PONG <closed>");
    HEARS(reader, "-TRYAGAIN PONG");
    ASK(reader, "GET a", "'1'");
}

TEST(a_new_generation_closes_whoever_could_be_misled)
{
    struct peer *settled = connect_at("buffered");
    struct peer *session = peer_connect();
    struct peer *buffered = connect_at("buffered");
    struct peer *replicated = peer_connect();
    ASK(settled, "SET a 1", "OK");
    ASK(session, "SESSION OPEN s 1 1", "[0 []]");
    rig.syncs = false;
    ASK(replicated, "SET b 1", "OK");
    rig_stall();
    ASK(buffered, "SET c 1", "OK");

    /* The new history is already longer when the server first looks. */
    rig.standing.generation++;
    rig_sync();
    HEARS(session, "<closed>");
    ASK(buffered, "FLUSHWAIT", "<closed>");
    ASK(replicated, "FLUSHWAIT", "<closed>");
    ASK(settled, "FLUSHWAIT", "OK");
}

TEST(a_demoted_head_finishes_its_replies_and_closes)
{
    struct peer *idle = peer_connect();
    struct peer *parked = peer_connect();
    struct peer *waiting = peer_connect();
    rig_stall();
    ASK(parked, "SET a 1; GET a", "");
    rig_set_service(SERVICE_CHANGING);
    ASK(waiting, "GET a", "");

    rig_set_position(2);
    rig.standing.demotions++;
    struct peer *later = peer_connect();
    rig_set_service(SERVICE_REPLICA);
    HEARS(idle, "<closed>");
    HEARS(waiting, "<closed>");
    ASK(parked, "PING", "");
    rig_replicate();
    HEARS(parked, "OK '1' <closed>");
    ASK(later, "GET a", "'1'");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_write_waits_for_its_level),
        RIG_TEST(the_level_is_the_one_at_the_time_of_the_command),
        RIG_TEST(whatever_observes_an_unsettled_write_waits),
        RIG_TEST(a_quiet_key_is_read_at_once),
        RIG_TEST(replies_parked_together_wait_for_the_newest_lsn),
        RIG_TEST(a_replica_holds_its_reads_too),
        RIG_TEST(only_what_logged_nothing_needs_the_lease),
        RIG_TEST(a_lease_that_ran_out_unannounced_does_not_count),
        RIG_TEST(the_lease_is_checked_when_the_lsn_is_reached),
        RIG_TEST(flushwait_covers_everybodys_commits_at_any_level),
        RIG_TEST(connections_are_released_in_order_of_lsn),
        RIG_TEST(a_batch_takes_one_write_and_holds_back_no_earlier_one),
        RIG_TEST(an_overdue_read_becomes_an_error),
        RIG_TEST(a_read_with_no_lease_is_overdue_in_the_end),
        RIG_TEST(any_other_overdue_reply_closes_the_connection),
        RIG_TEST(a_new_generation_voids_parked_replies_whatever_its_lsns),
        RIG_TEST(a_new_generation_closes_whoever_could_be_misled),
        RIG_TEST(a_demoted_head_finishes_its_replies_and_closes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

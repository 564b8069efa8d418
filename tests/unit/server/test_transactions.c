/* Interactive transactions and client sessions. */
#include <inttypes.h>
#include <stdio.h>

#include "tests/unit/server/rig.h"

TEST(a_transaction_sees_its_writes_and_ends_either_way)
{
    struct peer *peer = peer_connect();
    ASK(peer, "BEGIN; SET a 1; INCR a; SETRANGE b 0 x; RANGE '' ''; COMMIT",
        "OK OK 2 1 ['a' '2' 'b' 'x'] OK");
    ASK(peer, "BEGIN; DEL a b; GET a; ABORT; RANGE '' ''", "OK 2 nil OK ['a' '2' 'b' 'x']");
    ASK(peer, "COMMIT; ABORT", "-ERR OK");
}

TEST(the_loser_of_a_lock_race_fails_until_it_ends)
{
    struct peer *winner = peer_connect();
    struct peer *loser = peer_connect();
    ASK(winner, "BEGIN; SET a 1", "OK OK");
    ASK(loser, "BEGIN; SET b 1; GET a; SET c 1; PING; GET b; BEGIN",
        "OK OK -CONFLICT -CONFLICT PONG -CONFLICT -CONFLICT");
    assert_false(is_locked("b"));
    ASK(winner, "COMMIT", "OK");
    ASK(loser, "COMMIT; RANGE '' ''", "-CONFLICT ['a' '1']");
}

TEST(nothing_runs_behind_a_failed_write)
{
    static const char *const failures[] = {
        "INCR text", "SET a", "HSET h f v", "BEGIN", "BATCH 1 0 0", "SESSION OPEN s 1 1",
    };
    struct peer *peer = peer_connect();
    ASK(peer, "SET text x", "OK");
    for (size_t i = 0; i < COUNT_OF(failures); i++) {
        ASK(peer, "BEGIN; SET before 1", "OK OK");
        ASK(peer, failures[i], "-ERR");
        char first_error[sizeof rig.error];
        memcpy(first_error, rig.error, sizeof first_error);
        ASK(peer, "SET after 1; COMMIT", "-ERR -ERR");
        assert_string_equal(rig.error, first_error);
    }
    ASK(peer, "BEGIN now; SET after 1; ABORT", "-ERR -ERR OK");
    ASK(peer, "BEGIN; SET before 1; COMMIT now; RANGE '' ''", "OK OK -ERR ['text' 'x']");
}

TEST(a_write_past_a_limit_fails_the_transaction)
{
    struct peer *peer = peer_connect();
    ASK(peer, "BEGIN; SET a 1", "OK OK");
    peer_send_set(peer, "b", VALUE_SIZE_MAX + 1);
    ASK(peer, "COMMIT; BEGIN", "-LIMIT -LIMIT OK");
    peer_send_set(peer, "a", TRANSACTION_LIMIT / 2);
    peer_send_set(peer, "b", TRANSACTION_LIMIT / 2);
    ASK(peer, "COMMIT; RANGE '' ''", "OK -LIMIT -LIMIT []");
}

TEST(a_malformed_read_leaves_the_transaction_alive)
{
    ASK(peer_connect(), "BEGIN; SET a 1; GET; RANGE a b UP; COMMIT; GET a",
        "OK OK -ERR -ERR OK '1'");
}

TEST(a_view_change_rolls_a_transaction_back)
{
    struct peer *during = peer_connect();
    struct peer *after = peer_connect();
    ASK(during, "BEGIN; SET a 1", "OK OK");
    ASK(after, "BEGIN; SET b 1", "OK OK");
    rig_set_service(SERVICE_CHANGING);
    ASK(during, "GET a; COMMIT", "-CONFLICT -CONFLICT");
    rig_set_service(SERVICE_HEAD);
    ASK(after, "COMMIT; RANGE '' ''", "-CONFLICT []");
}

TEST(an_idle_transaction_is_rolled_back)
{
    struct peer *peer = peer_connect();
    ASK(peer, "BEGIN; SET a 1", "OK OK");
    rig_pass(IDLE_MS - 10);
    ASK(peer, "GET a", "'1'");
    rig_pass(IDLE_MS - 10);
    assert_true(is_locked("a"));
    rig_pass(40);
    assert_false(is_locked("a"));
    ASK(peer, "SET b 1; COMMIT; RANGE '' ''", "-IDLE -IDLE []");
    ERROR_SAYS("300 ms");
}

TEST(a_busy_transaction_cannot_hold_its_locks_for_ever)
{
    struct peer *peer = peer_connect();
    ASK(peer, "BEGIN; SET a 1", "OK OK");
    for (int i = 0; i < 23; i++) {
        rig_pass(IDLE_MS / 2);
        ASK(peer, "GET a", "'1'");
    }
    rig_pass(IDLE_MS * 3 / 4);
    assert_false(is_locked("a"));
    ASK(peer, "COMMIT", "-IDLE");
    ERROR_SAYS("3600 ms in all");
}

TEST(waiting_for_a_parked_reply_is_not_idleness)
{
    struct peer *peer = peer_connect();
    rig_set_lease(false);
    ASK(peer, "BEGIN; GET a", "");
    rig_pass(2 * IDLE_MS);
    rig_set_lease(true);
    HEARS(peer, "OK nil");
    rig_pass(IDLE_MS - 10);
    ASK(peer, "SET a 1; COMMIT", "OK OK");
}

TEST(a_closed_connection_aborts_its_transaction)
{
    struct peer *holder = peer_connect();
    struct peer *waiter = peer_connect();
    ASK(holder, "BEGIN; SET n 10", "OK OK");
    ASK(waiter, "INCR n", "");
    peer_vanish(holder);
    HEARS(holder, "<closed>");
    HEARS(waiter, "1");
}

/* Commits one numbered transaction, on a chain that keeps up. */
static void expect_commit(struct peer *peer, const char *commands, const char *before, int outcome)
{
    uint64_t settled_lsn = engine_applied_lsn(rig.engine);
    say(peer, commands);
    char expected[128];
    snprintf(expected, sizeof expected, "%s[%d %" PRIu64 " %" PRIu64 " %" PRIu64 "]", before,
             outcome, engine_applied_lsn(rig.engine), settled_lsn, settled_lsn);
    HEARS(peer, expected);
    assert_true(engine_applied_lsn(rig.engine) > settled_lsn);
}

static struct peer *open_session(void)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SESSION OPEN s 77 1", "[0 []]");
    return peer;
}

TEST(a_session_numbers_batches_and_transactions)
{
    struct peer *peer = open_session();
    expect_commit(peer, "BATCH 1 0 0 SET a 1 SET b 2 SET a 3", "", 0);
    expect_commit(peer, "BATCH 2 1 0 incrby a 4 INCRBY a 1 SETRANGE b 1 x", "", 8);
    expect_commit(peer, "BATCH 5 2 0 SET c 1 DEL c", "", 1);
    expect_commit(peer, "BATCH 6 5 0", "", 0);
    expect_commit(peer, "BATCH 7 6 0 INCRBY d -2", "", -2);
    expect_commit(peer, "BEGIN; SET e 1; COMMIT 8 7 2", "OK OK ", 0);
    ASK(peer, "RANGE '' ''", "['a' '8' 'b' '2x' 'd' '-2' 'e' '1']");
    ASK(peer_connect(), "SESSION RESUME s 77 2", "[8 [5 1 7 -2]]");
}

TEST(commits_behind_a_failed_one_are_out_of_sequence)
{
    struct peer *peer = open_session();
    ASK(peer, "SET text x; BATCH 1 0 0 SET a 1 INCRBY text 1", "OK -ERR");
    ASK(peer, "BATCH 2 1 0 SET b 1; BATCH 3 2 0 INCRBY text 1; BEGIN; SET c 1; COMMIT 4 3 0",
        "-SEQUENCE -SEQUENCE OK OK -SEQUENCE");
    ASK(peer, "RANGE '' ''", "['text' 'x']");
    expect_commit(peer, "BATCH 2 0 0 SET b 1", "", 0);
    ASK(peer, "BATCH 2 0 0 SET b 1", "-SEQUENCE");
}

TEST(malformed_session_commands_do_nothing)
{
    struct peer *peer = peer_connect();
    ASK(peer, "BATCH 1 0 0 SET a 1; SESSION END; BEGIN; COMMIT 1 0 0", "-ERR -ERR OK -ERR");
    ASK(peer, "SESSION OPEN s 0 1; SESSION OPEN s -1 1; SESSION OPEN s 1 x", "-ERR -ERR -ERR");
    char command[3100];
    snprintf(command, sizeof command, "SESSION OPEN %0129d 1 1", 0);
    ASK(peer, command, "-LIMIT");

    ASK(peer, "SESSION OPEN s 1 1", "[0 []]");
    uint64_t lsn = engine_applied_lsn(rig.engine);
    ASK(peer, "BATCH 0 0 0; BATCH x 0 0; BATCH 1 0 0 SET a 1 SET b; BATCH 1 0 0 GET a",
        "-ERR -ERR -ERR -ERR");
    snprintf(command, sizeof command, "BATCH 1 0 0 SET a 1 DEL %03000d", 0);
    ASK(peer, command, "-LIMIT");
    assert_int_equal(engine_applied_lsn(rig.engine), lsn);
}

TEST(opening_waits_for_durable_and_fences_the_old_connection)
{
    struct peer *old = open_session();
    struct peer *new = peer_connect();
    rig_stall();
    ASK(new, "DURABILITY buffered", "OK");
    ASK(new, "SESSION RESUME s 77 2", "");
    ASK(old, "BATCH 1 0 0 SET a 1", "");
    rig_replicate();
    HEARS(old, "-FENCED");
    HEARS(new, "");
    rig_sync();
    HEARS(new, "[0 []]");
    ASK(new, "GET a; SESSION RESUME s 77 2", "nil -FENCED");
}

TEST(a_refusal_to_resume_is_a_durable_read)
{
    struct peer *owner = open_session();
    struct peer *later = peer_connect();
    rig_stall();
    ASK(owner, "SESSION END", "");
    ASK(later, "SESSION RESUME s 77 2", "");
    rig_replicate();
    HEARS(owner, "OK");
    rig_set_lease(false);
    rig_sync();
    HEARS(later, "");
    rig_set_lease(true);
    HEARS(later, "-EXPIRED");
    ASK(owner, "BATCH 1 0 0", "-ERR");
}

TEST(a_session_expires_only_once_no_connection_holds_it)
{
    rig_reopen((struct rig_options){.session_timeout_ms = 1000});
    struct peer *closing = open_session();
    struct peer *switching = peer_connect();
    ASK(switching, "SESSION OPEN first 1 1; SESSION OPEN second 1 1", "[0 []] [0 []]");
    peer_vanish(closing);
    rig_pass(10000);
    ASK(peer_connect(), "SESSION RESUME s 77 2; SESSION RESUME first 1 2", "-EXPIRED -EXPIRED");
    expect_commit(switching, "BATCH 1 0 0", "", 0);
}

TEST(points_follow_the_chain)
{
    rig_stall();
    rig.standing.replicated_lsn = 16;
    rig.standing.durable_lsn = 8;
    ASK(peer_connect(), "SESSION POINTS", "[16 8]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_transaction_sees_its_writes_and_ends_either_way),
        RIG_TEST(the_loser_of_a_lock_race_fails_until_it_ends),
        RIG_TEST(nothing_runs_behind_a_failed_write),
        RIG_TEST(a_write_past_a_limit_fails_the_transaction),
        RIG_TEST(a_malformed_read_leaves_the_transaction_alive),
        RIG_TEST(a_view_change_rolls_a_transaction_back),
        RIG_TEST(an_idle_transaction_is_rolled_back),
        RIG_TEST(a_busy_transaction_cannot_hold_its_locks_for_ever),
        RIG_TEST(waiting_for_a_parked_reply_is_not_idleness),
        RIG_TEST(a_closed_connection_aborts_its_transaction),
        RIG_TEST(a_session_numbers_batches_and_transactions),
        RIG_TEST(commits_behind_a_failed_one_are_out_of_sequence),
        RIG_TEST(malformed_session_commands_do_nothing),
        RIG_TEST(opening_waits_for_durable_and_fences_the_old_connection),
        RIG_TEST(a_refusal_to_resume_is_a_durable_read),
        RIG_TEST(a_session_expires_only_once_no_connection_holds_it),
        RIG_TEST(points_follow_the_chain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

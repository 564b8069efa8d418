/* Deadlines: who deletes a key, when, and what a reply may say before that is safe. */
#include <inttypes.h>
#include <stdio.h>

#include "node/txn/txn.h"
#include "tests/unit/server/rig.h"

#define MINUTE_MS 60000

static uint64_t stored(uint8_t tree)
{
    return store_count(engine_store(rig.engine), tree);
}

/* The reaper sleeps by the monotonic clock, so a command is the first to see this. */
static void move_clock(int64_t offset_ms)
{
    sim_runtime_set_wall_offset(rig.runtime, offset_ms);
}

static void head_answers(uint64_t wall_ms)
{
    rig.standing.head_wall_ms = wall_ms;
    rig.standing.clock_answer = rig.standing.clock_question;
    rig_wake();
}

static void become_replica(void)
{
    rig_set_position(1);
    rig_set_service(SERVICE_REPLICA);
}

static void set_many(struct peer *peer, unsigned count, const char *options)
{
    for (unsigned i = 0; i < count; i++)
        buffer_format(&peer->requests, "SET many%u v %s\n", i, options);
    hear(say(peer, "PING"));
}

TEST(a_key_lives_until_its_deadline_and_is_then_reclaimed_unasked)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET late v EX 100; SET a v PX 1500; PTTL a; TTL a", "OK OK 1500 2");
    rig_pass(1490);
    ASK(peer, "GET a; TTL a", "'v' 0");
    rig_pass(30);
    assert_int_equal(stored(TREE_USER), 1);
    assert_int_equal(stored(TREE_DEADLINES), 1);
    ASK(peer, "SET soon v PX 20", "OK");
    rig_pass(40);
    assert_int_equal(stored(TREE_USER), 1);
}

TEST(every_command_logs_the_delete_before_it_shows_a_miss)
{
    static const char *const cases[][2] = {
        {"GET k", "nil"},
        {"MGET k", "[nil]"},
        {"STRLEN k", "0"},
        {"GETRANGE k 0 -1", "''"},
        {"EXISTS k", "0"},
        {"TYPE k", "none"},
        {"PTTL k", "-2"},
        {"DEL k", "0"},
        {"GETDEL k", "nil"},
        {"GETEX k PERSIST", "nil"},
        {"DELIFEQ k 5", "0"},
        {"PERSIST k", "0"},
        {"EXPIRE k 100", "0"},
        {"SET k 1 XX", "nil"},
        {"SET k 1 IFEQ 5", "nil"},
        {"RENAME k j", "-ERR"},
        {"SETRANGE k 0 ''", "0"},
        {"KEYS *", "[]"},
        {"SCAN 0", "['0' []]"},
        {"RANGE '' ''", "[]"},
        {"RANGEPAGE '' '' 1 REV", "[0 []]"},
        {"MULTI; GET k; EXEC", "OK QUEUED [nil]"},
        {"BEGIN; GET k; ABORT", "OK nil OK"},
        {"BEGIN; KEYS k; ABORT", "OK [] OK"},
    };
    struct peer *peer = peer_connect();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        rig.replicates = rig.syncs = true;
        move_clock(0);
        ASK(peer, "SET k 5 EX 30", "OK");
        rig_stall();
        move_clock(MINUTE_MS);
        ASK(peer, cases[i][0], "");
        assert_int_equal(stored(TREE_USER), 0);
        rig_replicate();
        HEARS(peer, cases[i][1]);
        move_clock(0);
        ASK(peer, "GET k", "nil");
    }
}

TEST(a_write_to_an_overdue_key_starts_from_nothing)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SETEX a 9 5; SETEX b 9 5; SETEX c 9 5; SETEX d 9 5; SETEX e 9 5", "OK OK OK OK OK");
    move_clock(MINUTE_MS);
    ASK(peer, "INCR a; APPEND b x; SETNX c x; SET d x KEEPTTL GET; INCRBYFLOAT e .5",
        "1 1 1 nil '0.5'");
    assert_int_equal(stored(TREE_DEADLINES), 0);
}

TEST(the_index_has_one_entry_for_each_deadline)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a v EX 10; EXPIRE a 20; EXPIRE a 30; GETEX a EX 40; APPEND a x; RENAME a b",
        "OK 1 1 'v' 2 OK");
    assert_int_equal(stored(TREE_DEADLINES), 1);
    ASK(peer, "BEGIN; SET c v EX 5; EXPIRE b 6; ABORT; TTL b", "OK OK 1 OK 40");
    assert_int_equal(stored(TREE_DEADLINES), 1);
    ASK(peer, "SET b plain; SET c v EX 5; PERSIST c; SET d v EX 5; DEL d", "OK OK 1 OK 1");
    assert_int_equal(stored(TREE_DEADLINES), 0);
    ASK(peer, "SET e v EX 5; FLUSHALL", "OK OK");
    assert_int_equal(stored(TREE_DEADLINES), 0);
}

TEST(an_abort_that_restores_a_deadline_wakes_the_reaper)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET k v PX 50; BEGIN; PERSIST k", "OK OK 1");
    rig_pass(200);
    ASK(peer, "ABORT", "OK");
    assert_int_equal(stored(TREE_USER), 0);
}

TEST(a_key_stays_for_the_transaction_that_read_it_and_holds_up_no_other)
{
    struct peer *reader = peer_connect();
    struct peer *other = peer_connect();
    ASK(reader, "SET k v PX 20; BEGIN; GET k", "OK OK 'v'");
    set_many(other, 1000, "PX 30");
    rig_pass(100);
    assert_int_equal(stored(TREE_USER), 1);
    ASK(other, "GET k", "");
    ASK(reader, "GET k; PTTL k; COMMIT", "'v' 0 OK");
    HEARS(other, "nil");
}

TEST(a_deadline_that_a_transaction_wrote_is_undone_with_it)
{
    ASK(peer_connect(), "SET k old; BEGIN; SET k new PXAT 1; GET k; ABORT; GET k",
        "OK OK OK nil OK 'old'");
}

TEST(no_miss_is_shown_while_the_log_has_no_room)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET k v PX 10; SET j v PX 10", "OK OK");
    rig.has_log_room = false;
    rig_pass(50);
    ASK(peer, "BEGIN; GET k; ABORT", "OK -CONFLICT OK");
    ASK(peer, "GET k", "");
    rig.has_log_room = true;
    HEARS(peer, "nil");
    rig_pass(50);
    assert_int_equal(stored(TREE_USER), 0);
}

TEST(a_scan_gets_through_any_number_of_overdue_keys)
{
    struct peer *peer = peer_connect();
    set_many(peer, 10000, "EX 30");
    ASK(peer, "SET a 1; SET z 2", "OK OK");
    move_clock(MINUTE_MS);
    ASK(peer, "RANGE '' ''; DBSIZE", "['a' '1' 'z' '2'] 2");
}

TEST(a_replica_goes_by_a_reading_of_the_heads_clock_that_is_newer_than_the_request)
{
    struct peer *peer = peer_connect();
    uint64_t start_ms = runtime_wall_ms(rig.runtime);
    char set[64];
    snprintf(set, sizeof set, "SET plain v; SET k v PXAT %" PRIu64, start_ms + 5000);
    ASK(peer, set, "OK OK");
    become_replica();
    move_clock(MINUTE_MS);
    ASK(peer, "GET plain", "'v'");
    assert_int_equal(rig.standing.clock_question, 0);

    ASK(peer, "GET k; PTTL k; KEYS *", "");
    head_answers(start_ms + 1000);
    HEARS(peer, "'v' 4000 ['k' 'plain']");
    assert_int_equal(rig.standing.clock_question, 1);

    ASK(peer, "PTTL k", "");
    ASK(peer, "PTTL k", "");
    head_answers(start_ms + 2000);
    HEARS(peer, "3000");
    head_answers(start_ms + 3000);
    HEARS(peer, "2000");

    ASK(peer, "GET k", "");
    head_answers(start_ms + 5000);
    HEARS(peer, "");
    rig_pass(REPLY_TIMEOUT_MS + 50);
    HEARS(peer, "-TRYAGAIN");
    assert_int_equal(stored(TREE_USER), 2);
}

TEST(below_min_replicas_an_overdue_key_is_neither_served_nor_missing)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET k v PX 50; SET late v EX 100", "OK OK");
    rig.standing.summary.member_count = 1;
    rig_set_service(SERVICE_READ_ONLY);
    rig_pass(100);
    ASK(peer, "GET k; GET late; KEYS *", "-NOREPLICAS 'v' ['k' 'late']");
    rig.standing.summary.member_count = 3;
    rig_set_service(SERVICE_HEAD);
    assert_int_equal(stored(TREE_USER), 1);
}

TEST(a_batch_sets_deadlines_and_keeps_its_sum)
{
    struct peer *peer = peer_connect();
    hear(say(peer, "SESSION OPEN s 1 1"));
    assert_memory_equal(hear(say(peer, "BATCH 1 0 0 INCRBY n 7 PEXPIRE n 5000")), "[7 ", 3);
    ASK(peer, "TTL n", "5");
    assert_memory_equal(hear(say(peer, "BATCH 2 1 0 PERSIST n")), "[1 ", 3);
    assert_memory_equal(hear(say(peer, "BATCH 3 2 0 PEXPIRE none 5")), "[0 ", 3);
    assert_memory_equal(hear(say(peer, "BATCH 4 3 0 PEXPIREAT n 5")), "[1 ", 3);
    ASK(peer, "DBSIZE", "0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_key_lives_until_its_deadline_and_is_then_reclaimed_unasked),
        RIG_TEST(every_command_logs_the_delete_before_it_shows_a_miss),
        RIG_TEST(a_write_to_an_overdue_key_starts_from_nothing),
        RIG_TEST(the_index_has_one_entry_for_each_deadline),
        RIG_TEST(an_abort_that_restores_a_deadline_wakes_the_reaper),
        RIG_TEST(a_key_stays_for_the_transaction_that_read_it_and_holds_up_no_other),
        RIG_TEST(a_deadline_that_a_transaction_wrote_is_undone_with_it),
        RIG_TEST(no_miss_is_shown_while_the_log_has_no_room),
        RIG_TEST(a_scan_gets_through_any_number_of_overdue_keys),
        RIG_TEST(a_replica_goes_by_a_reading_of_the_heads_clock_that_is_newer_than_the_request),
        RIG_TEST(below_min_replicas_an_overdue_key_is_neither_served_nor_missing),
        RIG_TEST(a_batch_sets_deadlines_and_keeps_its_sum),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

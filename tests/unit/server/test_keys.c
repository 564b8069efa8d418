/* Commands on all keys at once, and those that Redis 7 lacks. */
#include <inttypes.h>
#include <stdio.h>

#include "node/server/glob.h"
#include "node/server/scan_cursors.h"
#include "node/txn/txn.h"
#include "tests/unit/server/rig.h"

static void fill(struct peer *peer, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        buffer_format(&peer->requests, "SET key%05u v\n", i);
    hear(say(peer, "PING"));
}

TEST(a_lock_is_taken_and_released_only_by_its_holder)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET lock me IFEQ ''; SET lock me NX PX 900; DELIFEQ lock m; DELIFEQ lock mee",
        "nil OK 0 0");
    ASK(peer, "SET lock x IFEQ m; SET lock x IFEQ you GET; SET lock me IFEQ me EX 9; TTL lock",
        "nil 'me' OK 9");
    ASK(peer, "SET lock x IFEQ me NX; SET lock x XX IFEQ me; SET lock x IFEQ", "-ERR -ERR -ERR");
    ASK(peer, "DELIFEQ lock me; DELIFEQ lock me; DELIFEQ lock ''", "1 0 0");
}

TEST(catenas_own_trees_are_invisible_and_outlive_a_flush)
{
    struct txn_worker *worker = txn_worker_new(rig.engine);
    struct txn *txn = txn_new(worker);
    txn_enter(worker);
    assert_int_equal(txn_begin(txn, 0), TXN_OK);
    assert_int_equal(txn_put(txn, (struct store_key){6, slice_of_text("own")},
                             (struct item_info){0}, slice_of_text("v")),
                     TXN_OK);
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    txn_leave(worker);
    txn_free(txn);
    txn_worker_free(worker);

    struct peer *peer = peer_connect();
    ASK(peer, "SESSION OPEN s 1 1; SET a 1 EX 99; DBSIZE; KEYS *; SCAN 0; GET own",
        "[0 []] OK 1 ['a'] ['0' ['a']] nil");
    ASK(peer, "FLUSHALL; DBSIZE; SESSION RESUME s 1 2", "OK 0 [0 []]");
    assert_int_equal(store_count(engine_store(rig.engine), 6), 1);
}

TEST(a_flush_is_one_small_record_and_hides_nothing_before_it_is_replicated)
{
    struct peer *peer = peer_connect();
    struct peer *readers[] = {peer_connect(), peer_connect(), peer_connect()};
    fill(peer, 5000);
    uint64_t before_lsn = engine_applied_lsn(rig.engine);
    rig_stall();
    ASK(peer, "FLUSHALL", "");
    assert_in_range(engine_applied_lsn(rig.engine) - before_lsn, 1, 100);
    ASK(readers[0], "GET key00007", "");
    ASK(readers[1], "KEYS *", "");
    ASK(readers[2], "DBSIZE", "");
    rig_replicate();
    HEARS(peer, "OK");
    HEARS(readers[0], "nil");
    HEARS(readers[1], "[]");
    HEARS(readers[2], "0");
}

TEST(a_flush_waits_for_readers_and_writers_ahead_of_later_ones)
{
    static const char *const holds[] = {"BEGIN; GET a", "BEGIN; SET b 1", "BEGIN; RANGE x y"};
    struct peer *holder = peer_connect();
    struct peer *flusher = peer_connect();
    struct peer *later = peer_connect();
    struct peer *counter = peer_connect();
    for (size_t i = 0; i < COUNT_OF(holds); i++) {
        ASK(later, "SET a 1", "OK");
        hear(say(holder, holds[i]));
        ASK(flusher, "FLUSHALL", "");
        ASK(counter, "DBSIZE", "");
        ASK(later, "SET c 1", "");
        ASK(holder, "GET a; COMMIT", "'1' OK");
        HEARS(flusher, "OK");
        HEARS(counter, "0");
        ASK(later, "KEYS *", "OK ['c']");
    }
}

TEST(with_strict_admission_a_flush_keeps_its_lock_until_it_is_replicated)
{
    rig_reopen((struct rig_options){.admission = ADMISSION_STRICT});
    struct peer *peer = peer_connect();
    rig_stall();
    ASK(peer, "FLUSHALL", "");
    assert_true(is_locked("a"));
    rig_replicate();
    HEARS(peer, "OK");
    assert_false(is_locked("a"));
}

TEST(a_flush_inside_a_transaction_is_part_of_it)
{
    struct peer *peer = peer_connect();
    fill(peer, 10000);
    ASK(peer, "BEGIN; FLUSHDB; DBSIZE; ABORT; DBSIZE", "OK OK 0 OK 10000");
    ASK(peer, "MULTI; SET a 1; FLUSHDB; SET b 1; EXEC; KEYS *",
        "OK QUEUED QUEUED QUEUED [OK OK OK] ['b']");
}

TEST(a_count_never_shows_what_is_not_committed)
{
    struct peer *writer = peer_connect();
    struct peer *counter = peer_connect();
    ASK(writer, "BEGIN; SET a 1; DBSIZE", "OK OK 1");
    ASK(counter, "DBSIZE", "");
    ASK(writer, "ABORT", "OK");
    HEARS(counter, "0");
    ASK(counter, "BEGIN; DBSIZE", "OK 0");
    assert_true(is_locked("any"));
}

TEST(a_scan_goes_on_from_any_connection_and_may_repeat_a_step)
{
    struct peer *peer = peer_connect();
    ASK(peer, "MSET a 1 b1 1 b2 1 b3 1 c 1; SCAN 0 TYPE hash", "OK ['0' []]");
    const char *first = hear(say(peer, "SCAN 0 MATCH b* COUNT 2 TYPE STRING"));
    assert_string_equal(strchr(first, ' '), " ['b1' 'b2']]");
    uint64_t cursor = strtoull(first + strlen("['"), NULL, 10);
    assert_in_range(cursor, 1, (uint64_t)1 << 53);

    char next[64];
    snprintf(next, sizeof next, "SCAN %" PRIu64 " MATCH b*", cursor);
    ASK(peer_connect(), next, "['0' ['b3']]");
    ASK(peer, next, "['0' ['b3']]");
    snprintf(next, sizeof next, "SCAN %" PRIu64 " MATCH a*", cursor);
    ASK(peer, next, "['0' []]");
    snprintf(next, sizeof next, "SCAN %" PRIu64, cursor + 1);
    ASK(peer, next, "-ERR");
    ERROR_SAYS("invalid cursor");
    ASK(peer, "SET \"\\xff\\xffz\" 1; KEYS \"\\xff\\xff*\"", "OK ['\xff\xffz']");
}

TEST(cursors_are_bounded_and_a_fast_scan_does_not_push_out_a_slow_one)
{
    static const uint8_t key[KEY_SIZE_MAX];
    struct scan_cursors *cursors = scan_cursors_new(1);
    struct buffer found = {0};
    uint64_t slow = scan_cursors_add(cursors, slice_of_text("slow"));
    uint64_t abandoned = scan_cursors_add(cursors, slice_of_text("abandoned"));
    for (size_t size = 0; size < 2 * SCAN_CURSORS_SIZE_MAX; size += sizeof key) {
        assert_true(scan_cursors_use(cursors, scan_cursors_add(cursors, slice_of(key, sizeof key)),
                                     &found));
        found.size = 0;
    }
    assert_true(scan_cursors_use(cursors, slow, &found));
    assert_true(slice_equal(buffer_slice(&found), slice_of_text("slow")));
    for (size_t size = 0; size < SCAN_CURSORS_SIZE_MAX; size += sizeof key)
        scan_cursors_add(cursors, slice_of(key, sizeof key));
    assert_false(scan_cursors_use(cursors, abandoned, &found));
    buffer_free(&found);
    scan_cursors_free(cursors);
}

/* A matcher that backtracks into every star would not finish. */
TEST(a_pattern_of_many_stars_is_matched)
{
    char pattern[202] = "";
    char text[KEY_SIZE_MAX + 1] = "";
    for (size_t i = 0; i < 200; i++)
        pattern[i] = i % 2 ? '*' : 'a';
    pattern[200] = 'b';
    memset(text, 'a', KEY_SIZE_MAX);
    assert_false(glob_matches(slice_of_text(pattern), slice_of_text(text)));
    text[KEY_SIZE_MAX - 1] = 'b';
    assert_true(glob_matches(slice_of_text(pattern), slice_of_text(text)));
}

TEST(replies_and_values_are_bounded)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SETRANGE big 16777215 x; APPEND big x; MGET big big big big",
        "16777216 -LIMIT -LIMIT");
    hear(say(peer, "MULTI; INCR n; GET big; GET big; GET big; GET big"));
    ASK(peer, "EXEC; GET n", "-EXECABORT nil");
    ERROR_SAYS("LIMIT");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_lock_is_taken_and_released_only_by_its_holder),
        RIG_TEST(catenas_own_trees_are_invisible_and_outlive_a_flush),
        RIG_TEST(a_flush_is_one_small_record_and_hides_nothing_before_it_is_replicated),
        RIG_TEST(a_flush_waits_for_readers_and_writers_ahead_of_later_ones),
        RIG_TEST(with_strict_admission_a_flush_keeps_its_lock_until_it_is_replicated),
        RIG_TEST(a_flush_inside_a_transaction_is_part_of_it),
        RIG_TEST(a_count_never_shows_what_is_not_committed),
        RIG_TEST(a_scan_goes_on_from_any_connection_and_may_repeat_a_step),
        RIG_TEST(cursors_are_bounded_and_a_fast_scan_does_not_push_out_a_slow_one),
        RIG_TEST(a_pattern_of_many_stars_is_matched),
        RIG_TEST(replies_and_values_are_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include <stdio.h>

#include "tests/unit/txn/rig.h"

static uint8_t zeros[VALUE_SIZE_MAX + 1];

static enum txn_result put_zeros(struct txn *txn, struct store_key key, size_t size)
{
    return txn_put(txn, key, (struct item_info){0}, slice_of(zeros, size));
}

static void assert_limit(struct txn *txn, enum txn_result result, const char *limit)
{
    assert_int_equal(result, TXN_TOO_LARGE);
    assert_non_null(strstr(txn_error(txn), limit));
}

TEST(a_call_past_a_limit_names_it_and_does_nothing)
{
    struct rig *rig = *state;
    struct store_key key = key_named("a");
    struct store_key long_key = {TREE_USER, slice_of(zeros, KEY_SIZE_MAX + 1)};
    struct store_range range = {.start = slice_of(zeros, STORE_KEY_SIZE_MAX + 1)};
    struct item item;
    struct txn *txn = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(put_text(txn, "a", "1"), TXN_OK);
    assert_limit(txn, put_zeros(txn, long_key, 0), "2048");
    assert_limit(txn, txn_get(txn, long_key, &item, 0, 0, NULL), "2048");
    assert_limit(txn, txn_delete(txn, long_key), "2048");
    assert_limit(txn, txn_scan(txn, &range, NULL, NULL), "2080");
    assert_limit(txn, put_zeros(txn, key, VALUE_SIZE_MAX + 1), "16777216");
    assert_limit(txn, txn_patch(txn, key, VALUE_SIZE_MAX, slice_of(zeros, 1)), "16777216");
    assert_limit(txn, txn_patch(txn, key, SIZE_MAX, slice_of(zeros, 2)), "16777216");
    assert_limit(txn, put_zeros(txn, key, MIB), "1048576");
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    assert_string_equal(rig_contents(rig), "a=1 ");
}

TEST(the_largest_key_value_and_transaction_reach_a_follower)
{
    struct engine_settings settings = rig_settings();
    settings.transaction_size_max = 7 + KEY_SIZE_MAX + VALUE_SIZE_MAX;
    struct rig *leader = rig_new_leader(settings);
    struct rig *follower = rig_new(settings, 2, NULL);
    struct store_key key = {TREE_USER, slice_of(zeros, KEY_SIZE_MAX)};
    struct txn *txn = rig_begin(leader, TXN_INTERACTIVE);
    assert_int_equal(put_zeros(txn, key, VALUE_SIZE_MAX), TXN_OK);
    assert_int_equal(put_text(txn, "", ""), TXN_TOO_LARGE);
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    rig_feed(follower, leader);

    struct item item;
    assert_int_equal(txn_get(rig_begin(follower, 0), key, &item, 0, 0, NULL), TXN_OK);
    assert_int_equal(item.size, VALUE_SIZE_MAX);
    rig_free(follower);
    rig_free(leader);
}

TEST(the_old_values_that_a_transaction_overwrites_are_bounded)
{
    struct rig *rig = *state;
    struct txn *txn = rig_begin(rig, TXN_WRITES_LAST);
    assert_int_equal(txn_patch(txn, key_named("a"), VALUE_SIZE_MAX - 1, slice_of("a", 1)), TXN_OK);
    assert_int_equal(txn_patch(txn, key_named("b"), VALUE_SIZE_MAX - 1, slice_of("b", 1)), TXN_OK);
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);

    assert_int_equal(txn_begin(txn, TXN_INTERACTIVE), TXN_OK);
    assert_int_equal(txn_delete(txn, key_named("a")), TXN_OK);
    assert_limit(txn, txn_delete(txn, key_named("b")), "33554432");
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    assert_int_equal(touch(rig_begin(rig, 0), "a"), TXN_MISSING);
    assert_int_equal(touch(rig_begin(rig, 0), "b"), TXN_OK);
}

TEST(the_locks_of_a_reader_are_bounded)
{
    struct txn *txn = rig_begin(*state, TXN_INTERACTIVE);
    uint8_t name[KEY_SIZE_MAX] = {0};
    struct store_key key = {TREE_USER, slice_of(name, sizeof name)};
    struct item item;
    enum txn_result result = TXN_MISSING;
    uint32_t count = 0;
    for (; result == TXN_MISSING && count < 20000; count++) {
        store_u32(name, count);
        result = txn_get(txn, key, &item, 0, 0, NULL);
    }
    assert_limit(txn, result, "33554432");
    assert_true(count > 15000);
}

static void write_many(struct txn *txn, unsigned flags)
{
    assert_int_equal(txn_begin(txn, flags), TXN_OK);
    for (int i = 0; i < 10000; i++) {
        char name[32];
        snprintf(name, sizeof name, "%d", i);
        assert_int_equal(put_text(txn, name, ""), TXN_OK);
    }
}

TEST(a_long_transaction_shows_signs_of_life_before_it_ends)
{
    struct rig *rig = *state;
    const unsigned kinds[] = {TXN_WRITES_LAST, TXN_WILL_WRITE};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        write_many(rig->own, kinds[i]);
        assert_true(rig->busy_events >= 8);
        txn_abort(rig->own);
        rig->busy_events = 0;
    }
    assert_int_equal(txn_begin(rig->own, 0), TXN_OK);
    for (int i = 0; i < 10000; i++)
        assert_int_equal(touch(rig->own, "absent"), TXN_MISSING);
    assert_true(rig->busy_events >= 8);
}

TEST(long_commits_rollbacks_and_applies_show_signs_of_life)
{
    struct rig *rig = *state;
    struct rig *follower = rig_new(rig_settings(), 2, NULL);
    write_many(rig->own, TXN_INTERACTIVE);
    rig->busy_events = 0;
    txn_abort(rig->own);
    assert_true(rig->busy_events >= 8);
    write_many(rig->own, TXN_WRITES_LAST);
    rig->busy_events = 0;
    assert_int_equal(txn_commit(rig->own, NULL), TXN_OK);
    assert_true(rig->busy_events >= 8);
    rig_feed(follower, rig);
    assert_true(follower->busy_events >= 4);
    rig_free(follower);
}

TEST(another_members_full_disk_stops_all_writes_but_deletes)
{
    struct rig *rig = *state;
    rig_set(rig, "a", "1");
    rig_set(rig, "b", "2");
    engine_set_chain_full(rig->engine, true);
    struct txn *txn = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(put_text(txn, "c", ""), TXN_NO_SPACE);
    assert_non_null(strstr(txn_error(txn), "a member"));
    assert_int_equal(txn_patch(txn, key_named("a"), 0, slice_of("x", 1)), TXN_NO_SPACE);
    assert_int_equal(txn_delete(txn, key_named("b")), TXN_OK);
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    assert_false(engine_is_full(rig->engine));
    engine_set_chain_full(rig->engine, false);
    rig_set(rig, "c", "3");
    assert_string_equal(rig_contents(rig), "a=1 c=3 ");
}

TEST(a_full_disk_allows_reads_deletes_and_aborts_and_recovers_by_itself)
{
    struct rig *rig = *state;
    rig_set(rig, "a", "1");
    rig_set(rig, "b", "2");
    struct txn *open = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(txn_delete(open, key_named("a")), TXN_OK);
    sim_disk_set_full(rig->disk, true);
    enum txn_result result = TXN_OK;
    for (int i = 0; result == TXN_OK && i < 2000; i++) {
        char name[32];
        snprintf(name, sizeof name, "filler%d", i);
        assert_int_equal(txn_begin(rig->own, ONE_KEY_WRITE), TXN_OK);
        result = put_zeros(rig->own, key_named(name), 64 * KIB);
        assert_int_equal(txn_commit(rig->own, NULL), TXN_OK);
        rig_drain(rig);
    }
    assert_int_equal(result, TXN_NO_SPACE);
    assert_true(engine_is_full(rig->engine));

    txn_abort(open);
    assert_string_equal(rig_get(rig, "a"), "1");
    uint64_t lsn = rig_delete(rig, "b");
    rig->changes = 0;
    rig_settle(rig, lsn, lsn);
    assert_true(rig->changes > 0);
    rig_run(rig, 2000);
    assert_null(engine_failure(rig->engine));

    sim_disk_set_full(rig->disk, false);
    rig_run(rig, 2000);
    assert_false(engine_is_full(rig->engine));
    assert_int_equal(engine_checkpoint_lsn(rig->engine), lsn);
    rig_set(rig, "b", "3");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_call_past_a_limit_names_it_and_does_nothing),
        cmocka_unit_test(the_largest_key_value_and_transaction_reach_a_follower),
        RIG_TEST(the_old_values_that_a_transaction_overwrites_are_bounded),
        RIG_TEST(the_locks_of_a_reader_are_bounded),
        RIG_TEST(a_long_transaction_shows_signs_of_life_before_it_ends),
        RIG_TEST(long_commits_rollbacks_and_applies_show_signs_of_life),
        RIG_TEST(another_members_full_disk_stops_all_writes_but_deletes),
        RIG_TEST(a_full_disk_allows_reads_deletes_and_aborts_and_recovers_by_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "tests/unit/txn/rig.h"

static uint64_t observed_by_get(struct rig *rig, const char *name)
{
    rig_get(rig, name);
    assert_false(txn_was_logged(rig->own));
    return txn_observed_lsn(rig->own);
}

static uint64_t observed_by_scan(struct rig *rig, const char *start, const char *end)
{
    assert_int_equal(txn_begin(rig->own, 0), TXN_OK);
    assert_int_equal(scan_keys(rig->own, start, end, SIZE_MAX, false), TXN_OK);
    assert_int_equal(txn_commit(rig->own, NULL), TXN_OK);
    return txn_observed_lsn(rig->own);
}

TEST(reads_observe_their_own_keys_on_every_member)
{
    struct rig *leader = *state;
    struct rig *follower = rig_new(rig_settings(), 2, NULL);
    uint64_t quiet_lsn = rig_set(leader, "quiet", "");
    rig_set(leader, "gone", "");
    uint64_t delete_lsn = rig_delete(leader, "gone");
    uint64_t busy_lsn = rig_set(leader, "busy", "");
    assert_true(txn_was_logged(leader->own));
    assert_int_equal(txn_observed_lsn(leader->own), busy_lsn);
    rig_feed(follower, leader);

    struct rig *members[] = {leader, follower};
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        assert_int_equal(observed_by_get(members[i], "quiet"), quiet_lsn);
        assert_int_equal(observed_by_get(members[i], "busy"), busy_lsn);
        assert_int_equal(observed_by_get(members[i], "gone"), delete_lsn);
        assert_int_equal(observed_by_get(members[i], "never"), 0);
        assert_int_equal(observed_by_scan(members[i], "g", "h"), delete_lsn);
        assert_int_equal(observed_by_scan(members[i], "a", "z"), busy_lsn);
    }
    rig_lead(follower);
    assert_int_equal(observed_by_get(follower, "busy"), busy_lsn);
    rig_free(follower);
}

TEST(a_scan_of_quiet_keys_does_not_observe_writes_elsewhere)
{
    struct rig *rig = *state;
    uint64_t quiet_lsn = rig_set(rig, "quiet", "");
    rig_set(rig, "busy", "");
    assert_int_equal(observed_by_scan(rig, "p", "r"), quiet_lsn);
}

TEST(a_delete_that_finds_nothing_observes_why)
{
    struct rig *rig = *state;
    rig_set(rig, "a", "");
    uint64_t lsn = rig_delete(rig, "a");
    struct txn *txn = rig_begin(rig, ONE_KEY_WRITE);
    assert_int_equal(txn_delete(txn, key_named("a")), TXN_MISSING);
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    assert_false(txn_was_logged(txn));
    assert_int_equal(txn_observed_lsn(txn), lsn);
    assert_int_equal(rig_drain(rig), lsn);
}

TEST(writes_in_place_mark_their_keys_only_if_they_commit)
{
    struct rig *rig = *state;
    struct txn *txn = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(put_text(txn, "a", ""), TXN_OK);
    assert_int_equal(put_text(txn, "b", ""), TXN_OK);
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    uint64_t lsn = rig_drain(rig);

    assert_int_equal(txn_begin(txn, TXN_INTERACTIVE), TXN_OK);
    assert_int_equal(touch(txn, "a"), TXN_OK);
    assert_int_equal(put_text(txn, "b", "undone"), TXN_OK);
    txn_abort(txn);
    assert_int_equal(txn_observed_lsn(txn), lsn);
    assert_int_equal(observed_by_get(rig, "b"), lsn);
    assert_int_equal(rig_drain(rig), lsn);
}

TEST(after_a_restart_only_replayed_writes_are_observed)
{
    struct rig *rig = *state;
    rig_set(rig, "published", "");
    rig_checkpoint(rig);
    uint64_t lsn = rig_set(rig, "replayed", "");
    rig_crash(rig);
    assert_true(rig_replay(rig, lsn));
    assert_int_equal(observed_by_get(rig, "published"), 0);
    assert_int_equal(observed_by_get(rig, "replayed"), lsn);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(reads_observe_their_own_keys_on_every_member),
        RIG_TEST(a_scan_of_quiet_keys_does_not_observe_writes_elsewhere),
        RIG_TEST(a_delete_that_finds_nothing_observes_why),
        RIG_TEST(writes_in_place_mark_their_keys_only_if_they_commit),
        RIG_TEST(after_a_restart_only_replayed_writes_are_observed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

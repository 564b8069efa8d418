#include <stdio.h>

#include "tests/unit/txn/rig.h"

static struct rig *leader_with_ratio(double ratio)
{
    struct engine_settings settings = rig_settings();
    settings.backup_ratio = ratio;
    return rig_new_leader(settings);
}

static void commit_in_place(struct rig *rig, const char *name, const char *value)
{
    assert_int_equal(txn_begin(rig->own, TXN_INTERACTIVE), TXN_OK);
    assert_int_equal(put_text(rig->own, name, value), TXN_OK);
    assert_int_equal(txn_commit(rig->own, NULL), TXN_OK);
    rig_drain(rig);
}

/* Overwrites the key and aborts. True if the image came from the backup. */
static bool abort_restores(struct rig *rig, const char *name, const char *value)
{
    struct engine_statistics before = rig_statistics(rig);
    assert_int_equal(txn_begin(rig->own, TXN_INTERACTIVE), TXN_OK);
    assert_int_equal(put_text(rig->own, name, "undone"), TXN_OK);
    assert_int_equal(txn_delete(rig->own, key_named(name)), TXN_OK);
    txn_abort(rig->own);
    assert_string_equal(rig_get(rig, name), value);
    struct engine_statistics after = rig_statistics(rig);
    assert_int_equal(after.backup_hits + after.backup_copies,
                     before.backup_hits + before.backup_copies + 1);
    return after.backup_hits > before.backup_hits;
}

TEST(with_no_backup_every_writer_copies)
{
    struct rig *rig = *state;
    commit_in_place(rig, "a", "1");
    rig_run(rig, 1);
    assert_false(abort_restores(rig, "a", "1"));
    assert_false(abort_restores(rig, "a", "1"));
    assert_false(abort_restores(rig, "b", "(missing)"));
    assert_int_equal(rig_statistics(rig).backup_size, 0);
}

TEST(an_image_serves_once_it_is_refreshed_and_survives_an_abort)
{
    struct rig *rig = leader_with_ratio(1);
    commit_in_place(rig, "a", "1");
    rig_run(rig, 1);
    assert_true(abort_restores(rig, "a", "1"));
    assert_true(abort_restores(rig, "a", "1"));

    commit_in_place(rig, "a", "2");
    assert_false(abort_restores(rig, "a", "2"));
    rig_run(rig, 1);
    assert_true(abort_restores(rig, "a", "2"));
    rig_free(rig);
}

TEST(a_staged_write_takes_no_image_and_outdates_any)
{
    struct rig *rig = leader_with_ratio(1);
    rig_set(rig, "a", "1");
    assert_int_equal(rig_statistics(rig).backup_copies, 0);
    commit_in_place(rig, "a", "2");
    rig_run(rig, 1);
    rig_set(rig, "a", "3");
    assert_false(abort_restores(rig, "a", "3"));
    rig_free(rig);
}

TEST(a_new_leader_starts_with_an_empty_backup)
{
    struct rig *rig = leader_with_ratio(1);
    struct rig *other = rig_new(rig_settings(), 2, NULL);
    commit_in_place(rig, "a", "mine");
    rig_run(rig, 1);
    rig_follow(rig);
    rig_feed(other, rig);
    rig_lead(other);
    rig_set(other, "a", "theirs");
    rig_feed(rig, other);
    rig_lead(rig);
    assert_false(abort_restores(rig, "a", "theirs"));
    rig_free(other);
    rig_free(rig);
}

TEST(a_partial_backup_keeps_the_most_recently_written_and_the_pending)
{
    struct rig *rig = leader_with_ratio(0.25);
    char value[200] = "";
    memset(value, 'v', sizeof value - 1);
    rig_set(rig, "pending", "old");
    struct txn *pending = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(put_text(pending, "pending", "new"), TXN_OK);
    for (int i = 0; i < 2000; i++) {
        char name[32];
        snprintf(name, sizeof name, "key%d", i);
        commit_in_place(rig, name, value);
        if (i % 20 == 0)
            commit_in_place(rig, "hot", value);
        rig_run(rig, 1);
    }

    struct store_statistics store;
    store_statistics(engine_store(rig->engine), &store);
    uint64_t budget = store.live_pages * store.page_size / 4;
    assert_in_range(rig_statistics(rig).backup_size, budget / 2, budget);
    assert_true(rig_statistics(rig).backup_evictions > 1000);
    assert_true(abort_restores(rig, "hot", value));
    assert_true(abort_restores(rig, "key1990", value));
    assert_false(abort_restores(rig, "key500", value));
    txn_abort(pending);
    assert_string_equal(rig_get(rig, "pending"), "old");
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(with_no_backup_every_writer_copies),
        cmocka_unit_test(an_image_serves_once_it_is_refreshed_and_survives_an_abort),
        cmocka_unit_test(a_staged_write_takes_no_image_and_outdates_any),
        cmocka_unit_test(a_new_leader_starts_with_an_empty_backup),
        cmocka_unit_test(a_partial_backup_keeps_the_most_recently_written_and_the_pending),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

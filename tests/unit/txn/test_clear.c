/* Clears and the index of deadlines, on a follower and through a crash. */
#include <stdio.h>

#include "tests/unit/txn/rig.h"

#define FAR_MS ((uint64_t)1 << 50)

static uint64_t stored(struct rig *rig, uint8_t tree)
{
    return store_count(engine_store(rig->engine), tree);
}

static uint64_t live_pages(struct rig *rig)
{
    struct store_statistics statistics;
    store_statistics(engine_store(rig->engine), &statistics);
    return statistics.live_pages;
}

/* Long keys make the tree deep, and some values overflow. */
static void fill(struct rig *rig, unsigned count)
{
    static const uint8_t value[40 * KIB];
    for (unsigned i = 0; i < count; i++) {
        char name[1024];
        snprintf(name, sizeof name, "%01000u", i);
        assert_int_equal(txn_begin(rig->own, ONE_KEY_WRITE), TXN_OK);
        struct item_info info = {.expires_ms = i % 2 ? FAR_MS + i : 0};
        assert_int_equal(
            txn_put(rig->own, key_named(name), info, slice_of(value, i % 50 ? 10 : sizeof value)),
            TXN_OK);
        assert_int_equal(txn_commit(rig->own, NULL), TXN_OK);
        rig_drain(rig);
    }
}

static void clear(struct rig *rig)
{
    assert_int_equal(txn_begin(rig->own, TXN_WRITES_LAST), TXN_OK);
    assert_int_equal(txn_clear(rig->own, TREE_USER), TXN_OK);
    assert_int_equal(txn_commit(rig->own, NULL), TXN_OK);
}

static void expect_one_key_left(struct rig *rig, uint64_t pages)
{
    assert_string_equal(rig_contents(rig), "after=1 ");
    assert_int_equal(stored(rig, TREE_USER), 1);
    assert_int_equal(stored(rig, TREE_DEADLINES), 0);
    assert_int_equal(live_pages(rig), pages);
}

TEST(a_clear_frees_every_page_on_every_member_and_after_a_crash)
{
    struct engine_settings settings = rig_settings();
    settings.cache_size = STORE_CACHE_SIZE_MIN;
    struct rig *leader = rig_new_leader(settings);
    struct rig *follower = rig_new(settings, 2, NULL);
    uint64_t empty_pages = live_pages(leader);
    fill(leader, 1000);
    rig_checkpoint(leader);
    rig_feed(follower, leader);
    assert_int_equal(stored(follower, TREE_DEADLINES), 500);

    clear(leader);
    uint64_t lsn = rig_set(leader, "after", "1");
    rig_feed(follower, leader);
    expect_one_key_left(leader, empty_pages);
    expect_one_key_left(follower, empty_pages);

    rig_crash(leader);
    assert_int_equal(stored(leader, TREE_USER), 1000);
    assert_true(rig_replay(leader, lsn));
    rig_checkpoint(leader);
    rig_crash(leader);
    expect_one_key_left(leader, empty_pages);
    rig_free(leader);
    rig_free(follower);
}

TEST(no_image_brings_back_a_cleared_key)
{
    struct engine_settings settings = rig_settings();
    settings.backup_ratio = 1;
    struct rig *rig = rig_new_leader(settings);
    rig_set(rig, "a", "old");
    for (int round = 0; round < 2; round++) {
        struct txn *txn = rig_begin(rig, TXN_INTERACTIVE);
        assert_int_equal(put_text(txn, "a", "dirty"), TXN_OK);
        txn_abort(txn);
        assert_string_equal(rig_get(rig, "a"), round ? "(missing)" : "old");
        clear(rig);
    }
    rig_free(rig);
}

TEST(recovery_undoes_the_deadlines_of_open_transactions)
{
    struct rig *rig = rig_new_leader(rig_settings());
    rig_set(rig, "a", "1");
    struct txn *txn = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(txn_set_info(txn, key_named("a"), (struct item_info){.expires_ms = FAR_MS}),
                     TXN_OK);
    assert_int_equal(stored(rig, TREE_DEADLINES), 1);
    rig_checkpoint(rig);
    rig_crash(rig);
    assert_int_equal(stored(rig, TREE_DEADLINES), 0);
    rig_free(rig);
}

TEST(a_follower_tells_its_watchers)
{
    struct rig *leader = rig_new_leader(rig_settings());
    struct rig *follower = rig_new(rig_settings(), 2, NULL);
    struct watcher *watcher = NULL;
    assert_true(txn_watch(rig_begin(follower, 0), &watcher, key_named("a"), false));
    rig_set(leader, "b", "1");
    clear(leader);
    rig_feed(follower, leader);
    assert_false(watcher_saw_change(watcher));
    rig_set(leader, "a", "1");
    rig_feed(follower, leader);
    assert_true(watcher_saw_change(watcher));
    watcher_free(watcher);
    rig_free(leader);
    rig_free(follower);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_clear_frees_every_page_on_every_member_and_after_a_crash),
        cmocka_unit_test(no_image_brings_back_a_cleared_key),
        cmocka_unit_test(recovery_undoes_the_deadlines_of_open_transactions),
        cmocka_unit_test(a_follower_tells_its_watchers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

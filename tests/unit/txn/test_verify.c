#include <stdio.h>

#include "node/txn/effects.h"
#include "node/txn/verify.h"
#include "tests/unit/txn/rig.h"

static struct verify_result result_of(struct rig *rig, uint64_t token)
{
    struct verify_result result;
    verify_result(rig->engine, token, &result);
    return result;
}

static void settle_all(struct rig *rig, uint64_t duration_ms)
{
    rig_settle(rig, rig_drain(rig), rig_drain(rig));
    rig_run(rig, duration_ms);
}

static void prepare(struct rig *rig)
{
    for (int polls = 0; !verify_prepare(rig->engine); polls++) {
        assert_true(polls < 100);
        settle_all(rig, 10);
    }
}

/* Runs a whole verify, with a write right behind the mark. True if the digests agree. */
static bool members_agree(struct rig *leader, struct rig *follower, uint64_t token)
{
    rig_feed(follower, leader);
    prepare(leader);
    prepare(follower);
    verify_mark(leader->engine, token);
    rig_run(leader, 1000);
    uint64_t mark_lsn = rig_drain(leader);
    assert_int_equal(result_of(follower, token).state, VERIFY_UNKNOWN);
    rig_set(leader, "behind the mark", "");
    rig_feed(follower, leader);

    struct rig *members[] = {leader, follower};
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        assert_int_equal(result_of(members[i], token).state, VERIFY_RUNNING);
        settle_all(members[i], 1000);
        assert_int_equal(result_of(members[i], token).state, VERIFY_DONE);
        assert_int_equal(result_of(members[i], token).lsn, mark_lsn);
    }
    return result_of(leader, token).digest == result_of(follower, token).digest;
}

static void fill(struct rig *rig, struct txn *txn, const char *prefix)
{
    for (int i = 0; i < 2000; i++) {
        char name[32];
        snprintf(name, sizeof name, "%d%s", i, prefix);
        if (txn)
            assert_int_equal(put_text(txn, name, "a value that is rolled back"), TXN_OK);
        else
            rig_set(rig, name, "a value that stays");
    }
}

TEST(members_agree_though_their_pages_differ)
{
    struct rig *leader = *state;
    struct rig *follower = rig_new(rig_settings(), 2, NULL);
    fill(leader, NULL, "");
    struct txn *txn = rig_begin(leader, TXN_INTERACTIVE);
    fill(leader, txn, "x");
    txn_abort(txn);
    assert_true(members_agree(leader, follower, 1));
    assert_int_equal(result_of(follower, 1).items, 2000);
    assert_true(members_agree(leader, follower, 2));
    assert_int_equal(result_of(follower, 2).items, 2001);
    rig_free(follower);
}

TEST(any_planted_difference_is_caught)
{
    const struct store_key key = key_named("a");
    const struct effect differences[] = {
        {.kind = EFFECT_PATCH, .key = key, .bytes = slice_of_text("2")},
        {.kind = EFFECT_DELETE, .key = key},
        {.kind = EFFECT_SET_INFO, .key = key, .info = {1, 0}},
        {.kind = EFFECT_SET_INFO, .key = key, .info = {0, 1}},
        {.kind = EFFECT_PUT, .key = {STORE_TREES - 1, slice_of_text("")}},
    };
    for (size_t i = 0; i < COUNT_OF(differences); i++) {
        struct rig *leader = rig_new_leader(rig_settings());
        struct rig *follower = rig_new(rig_settings(), 2, NULL);
        rig_set(leader, "a", "1");
        assert_true(members_agree(leader, follower, 1));
        struct store_worker *worker = store_worker_new(engine_store(follower->engine));
        store_enter(worker);
        assert_true(effect_apply(&differences[i], worker));
        store_leave(worker);
        store_worker_free(worker);
        assert_false(members_agree(leader, follower, 2));
        rig_free(follower);
        rig_free(leader);
    }
}

TEST(sessions_are_part_of_the_digest)
{
    struct rig *leader = *state;
    struct rig *follower = rig_new(rig_settings(), 2, NULL);
    struct rig *stranger = rig_new_leader(rig_settings());
    struct session_state session = {0};
    assert_int_equal(txn_session_attach(leader->worker, slice_of("s", 1), 1, 1, false, &session),
                     TXN_OK);
    assert_int_equal(txn_session_attach(stranger->worker, slice_of("s", 1), 2, 1, false, &session),
                     TXN_OK);
    rig_feed(follower, stranger);
    assert_false(members_agree(leader, follower, 1));
    buffer_free(&session.outcomes);
    rig_free(stranger);
    rig_free(follower);
}

TEST(the_mark_waits_briefly_for_an_open_writer)
{
    struct rig *rig = *state;
    struct txn *writer = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(put_text(writer, "a", ""), TXN_OK);
    prepare(rig);
    verify_mark(rig->engine, 1);
    rig_run(rig, 50);
    assert_int_equal(result_of(rig, 1).state, VERIFY_UNKNOWN);
    assert_int_equal(txn_commit(writer, NULL), TXN_OK);
    rig_run(rig, 10);
    assert_int_equal(result_of(rig, 1).state, VERIFY_RUNNING);
}

TEST(a_writer_that_stays_open_is_rolled_back_and_a_reader_is_not)
{
    struct rig *leader = *state;
    struct rig *follower = rig_new(rig_settings(), 2, NULL);
    struct txn *writer = rig_begin(leader, TXN_INTERACTIVE);
    struct txn *reader = rig_begin(leader, TXN_INTERACTIVE);
    assert_int_equal(put_text(writer, "a", ""), TXN_OK);
    assert_int_equal(touch(reader, "b"), TXN_MISSING);
    assert_true(members_agree(leader, follower, 1));
    assert_int_equal(txn_commit(writer, NULL), TXN_CONFLICT);
    assert_int_equal(txn_commit(reader, NULL), TXN_OK);
    rig_free(follower);
}

TEST(preparing_holds_checkpoints_back_but_not_for_ever)
{
    struct engine_settings settings = rig_settings();
    settings.checkpoint_log_size = 1;
    struct rig *rig = rig_new_leader(settings);
    prepare(rig);
    uint64_t lsn = rig_set(rig, "a", "");
    settle_all(rig, 2000);
    assert_true(verify_prepare(rig->engine));
    assert_int_equal(engine_checkpoint_lsn(rig->engine), 0);
    for (int i = 0; i < 200; i++) {
        verify_prepare(rig->engine);
        settle_all(rig, 10);
    }
    assert_int_equal(engine_checkpoint_lsn(rig->engine), lsn);

    rig_set(rig, "a", "");
    rig_run(rig, 5000);
    verify_mark(rig->engine, 1);
    rig_run(rig, 10);
    assert_int_equal(result_of(rig, 1).state, VERIFY_MISSED);
    rig_free(rig);
}

TEST(a_revert_at_any_step_ends_the_verify)
{
    bool finished = false;
    for (int steps = 0; !finished; steps++) {
        struct rig *rig = rig_new_leader(rig_settings());
        rig_set(rig, "a", "1");
        prepare(rig);
        verify_mark(rig->engine, 1);
        rig_run(rig, 100);
        rig_follow(rig);
        rig_settle(rig, rig->queue.size, rig->queue.size);

        struct error error;
        txn_leave(rig->worker);
        for (int i = 0; i < steps; i++)
            sim_world_step(rig->world, sim_world_now_ns(rig->world) + NS_PER_MS);
        finished = result_of(rig, 1).state == VERIFY_DONE;
        assert_true(engine_revert(rig->engine, &error));
        txn_enter(rig->worker);
        rig_run(rig, 100);
        assert_int_equal(result_of(rig, 1).state, finished ? VERIFY_DONE : VERIFY_MISSED);
        assert_true(rig_replay(rig, rig->queue.size));
        prepare(rig);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(members_agree_though_their_pages_differ),
        cmocka_unit_test(any_planted_difference_is_caught),
        RIG_TEST(sessions_are_part_of_the_digest),
        RIG_TEST(the_mark_waits_briefly_for_an_open_writer),
        RIG_TEST(a_writer_that_stays_open_is_rolled_back_and_a_reader_is_not),
        cmocka_unit_test(preparing_holds_checkpoints_back_but_not_for_ever),
        cmocka_unit_test(a_revert_at_any_step_ends_the_verify),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

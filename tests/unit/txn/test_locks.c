#include "tests/unit/txn/rig.h"

/* One attempt at a one-shot that sets one key, or two. */
static enum txn_result try_set(struct txn *txn, const char *first, const char *second,
                               const char *value)
{
    assert_int_equal(txn_begin(txn, second ? TXN_WILL_WRITE : ONE_KEY_WRITE), TXN_OK);
    enum txn_result result = put_text(txn, first, value);
    if (result == TXN_OK && second)
        result = put_text(txn, second, value);
    return result == TXN_OK ? txn_commit(txn, NULL) : result;
}

/* Asks both the latch and the lock table, which must agree. It leaves nothing behind. */
static bool is_writable(struct rig *rig, const char *name)
{
    assert_int_equal(txn_begin(rig->own, ONE_KEY_WRITE), TXN_OK);
    bool writable = put_text(rig->own, name, "") == TXN_OK;
    assert_int_equal(txn_begin(rig->own, TXN_INTERACTIVE), TXN_OK);
    assert_int_equal(put_text(rig->own, name, ""), writable ? TXN_OK : TXN_CONFLICT);
    txn_abort(rig->own);
    return writable;
}

TEST(readers_share_a_key_and_only_a_lone_one_may_upgrade)
{
    struct rig *rig = *state;
    rig_set(rig, "a", "old");
    struct txn *first = rig_begin(rig, TXN_INTERACTIVE);
    struct txn *second = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(touch(first, "a"), TXN_OK);
    assert_int_equal(touch(second, "a"), TXN_OK);
    assert_string_equal(rig_get(rig, "a"), "old");

    assert_int_equal(put_text(first, "b", "lost"), TXN_OK);
    assert_int_equal(put_text(first, "a", "lost"), TXN_CONFLICT);
    assert_int_equal(txn_commit(first, NULL), TXN_CONFLICT);
    assert_int_equal(put_text(second, "a", "new"), TXN_OK);
    assert_int_equal(txn_commit(second, NULL), TXN_OK);
    assert_string_equal(rig_contents(rig), "a=new ");
    assert_int_equal(rig_statistics(rig).conflicts, 1);
}

TEST(an_open_write_is_never_read_and_a_miss_is_locked)
{
    struct rig *rig = *state;
    struct txn *writer = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(put_text(writer, "a", "dirty"), TXN_OK);
    assert_int_equal(touch(writer, "absent"), TXN_MISSING);
    assert_int_equal(touch(rig_begin(rig, ONE_KEY_READ), "a"), TXN_WAIT);
    assert_int_equal(touch(rig_begin(rig, TXN_INTERACTIVE), "a"), TXN_CONFLICT);
    assert_false(is_writable(rig, "absent"));
    txn_abort(writer);
    assert_string_equal(rig_get(rig, "a"), "(missing)");
    assert_true(is_writable(rig, "absent"));
}

TEST(a_waiter_holds_nothing_yet_goes_ahead_of_later_arrivals)
{
    struct rig *rig = *state;
    struct txn *blocker = rig_begin(rig, TXN_INTERACTIVE);
    struct txn *earlier = rig_begin(rig, TXN_INTERACTIVE);
    struct txn *first = rig_begin(rig, 0);
    struct txn *second = rig_begin(rig, 0);
    assert_int_equal(put_text(blocker, "b", "blocker"), TXN_OK);
    assert_int_equal(try_set(first, "a", "b", "first"), TXN_WAIT);

    assert_int_equal(touch(earlier, "a"), TXN_MISSING);
    txn_abort(earlier);
    assert_int_equal(touch(rig_begin(rig, TXN_INTERACTIVE), "a"), TXN_CONFLICT);
    assert_int_equal(try_set(second, "a", NULL, "second"), TXN_WAIT);

    assert_int_equal(txn_commit(blocker, NULL), TXN_OK);
    assert_int_equal(try_set(second, "a", NULL, "second"), TXN_WAIT);
    assert_int_equal(try_set(first, "a", "b", "first"), TXN_OK);
    assert_int_equal(try_set(second, "a", NULL, "second"), TXN_OK);
    assert_string_equal(rig_contents(rig), "a=second b=first ");
}

TEST(only_a_release_that_helps_a_waiter_wakes)
{
    struct rig *rig = *state;
    struct txn *blocker = rig_begin(rig, TXN_INTERACTIVE);
    struct txn *first = rig_begin(rig, 0);
    struct txn *second = rig_begin(rig, 0);
    struct txn *other = rig_begin(rig, 0);
    assert_int_equal(put_text(blocker, "b", ""), TXN_OK);
    for (int i = 0; i < 3; i++) {
        assert_int_equal(try_set(first, "a", "b", ""), TXN_WAIT);
        assert_int_equal(try_set(second, "c", "a", ""), TXN_WAIT);
        assert_int_equal(try_set(other, "x", "y", ""), TXN_OK);
    }
    assert_int_equal(rig->wakes, 0);

    txn_abort(first);
    assert_int_equal(rig->wakes, 1);
    assert_int_equal(try_set(second, "c", "a", ""), TXN_OK);
    txn_abort(blocker);
    assert_int_equal(rig->wakes, 1);
}

TEST(waiters_that_want_each_others_keys_both_finish)
{
    struct rig *rig = *state;
    struct txn *first = rig_begin(rig, TXN_WILL_WRITE);
    struct txn *second = rig_begin(rig, TXN_WILL_WRITE);
    assert_int_equal(put_text(first, "a", ""), TXN_OK);
    assert_int_equal(put_text(second, "b", ""), TXN_OK);
    assert_int_equal(put_text(first, "b", ""), TXN_WAIT);
    assert_int_equal(put_text(second, "a", ""), TXN_WAIT);
    assert_int_equal(rig->wakes, 1);
    assert_int_equal(try_set(first, "a", "b", "1"), TXN_OK);
    assert_int_equal(rig->wakes, 2);
    assert_int_equal(try_set(second, "b", "a", "2"), TXN_OK);
    assert_string_equal(rig_contents(rig), "a=2 b=2 ");
}

TEST(a_one_key_read_that_went_stale_runs_again_before_it_writes)
{
    struct rig *rig = *state;
    struct txn *txn = rig_begin(rig, ONE_KEY_READ);
    assert_int_equal(touch(txn, "a"), TXN_MISSING);
    rig_set(rig, "a", "other");
    assert_int_equal(put_text(txn, "a", "mine"), TXN_WAIT);
    assert_int_equal(rig->wakes, 1);

    assert_int_equal(txn_begin(txn, ONE_KEY_READ), TXN_OK);
    assert_int_equal(touch(txn, "a"), TXN_OK);
    assert_int_equal(put_text(txn, "a", "mine"), TXN_OK);
    assert_int_equal(txn_commit(txn, NULL), TXN_OK);
    assert_string_equal(rig_get(rig, "a"), "mine");
}

static const struct disk_ops *plain_disk;
static struct txn *intruder;

static bool intrude_and_read(struct file *file, uint64_t offset, void *to, size_t size,
                             struct error *error)
{
    file->disk->ops = plain_disk;
    assert_int_equal(put_text(intruder, "a", "staged"), TXN_OK);
    return file_read(file, offset, to, size, error);
}

TEST(a_one_key_read_notices_a_writer_that_arrives_while_it_runs)
{
    struct rig *rig = *state;
    rig_set(rig, "a", "on disk");
    rig_checkpoint(rig);
    rig_crash(rig);
    rig_lead(rig);
    intruder = rig_begin(rig, TXN_INTERACTIVE | TXN_WRITES_LAST);
    plain_disk = sim_disk_seam(rig->disk)->ops;
    static struct disk_ops intruding_disk;
    intruding_disk = *plain_disk;
    intruding_disk.read = intrude_and_read;
    sim_disk_seam(rig->disk)->ops = &intruding_disk;
    assert_int_equal(touch(rig_begin(rig, ONE_KEY_READ), "a"), TXN_WAIT);
}

TEST(a_scan_locks_exactly_what_it_covered)
{
    struct rig *rig = *state;
    rig_set(rig, "c", "");
    rig_set(rig, "e", "");
    rig_set(rig, "g", "");
    const struct {
        const char *start, *end;
        size_t limit;
        bool reverse;
        const char *locked; /* of the keys a to i */
    } cases[] = {
        {"b", "f", 9, false, "bcde"},      {"b", "f", 9, true, "bcde"},
        {"b", NULL, 9, false, "bcdefghi"}, {"b", NULL, 2, false, "bcde"},
        {"b", "i", 2, true, "efgh"},       {"", NULL, 1, true, "ghi"},
        {"d", "e", 9, false, "d"},         {"f", "b", 9, false, ""},
    };
    struct txn *scanner = rig_begin(rig, 0);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(txn_begin(scanner, TXN_INTERACTIVE), TXN_OK);
        assert_int_equal(
            scan_keys(scanner, cases[i].start, cases[i].end, cases[i].limit, cases[i].reverse),
            TXN_OK);
        for (char name[2] = "a"; name[0] <= 'i'; name[0]++)
            assert_int_equal(is_writable(rig, name), !strchr(cases[i].locked, name[0]));
    }
}

TEST(a_scan_meets_an_open_delete_only_if_it_gets_that_far)
{
    struct rig *rig = *state;
    rig_set(rig, "a", "");
    rig_set(rig, "b", "");
    rig_set(rig, "c", "");
    struct txn *deleter = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(txn_delete(deleter, key_named("b")), TXN_OK);
    assert_int_equal(scan_keys(deleter, "", NULL, 9, false), TXN_OK);
    for (int reverse = 0; reverse < 2; reverse++) {
        struct txn *scanner = rig_begin(rig, TXN_INTERACTIVE);
        assert_int_equal(scan_keys(scanner, "", NULL, 1, reverse), TXN_OK);
        assert_int_equal(scan_keys(scanner, "", NULL, 2, reverse), TXN_CONFLICT);
    }
}

TEST(a_waiting_scan_keeps_later_writers_out_of_its_range)
{
    struct rig *rig = *state;
    struct txn *writer = rig_begin(rig, TXN_INTERACTIVE);
    struct txn *scanner = rig_begin(rig, 0);
    assert_int_equal(put_text(writer, "c", ""), TXN_OK);
    assert_int_equal(scan_keys(scanner, "b", "f", 9, false), TXN_WAIT);
    assert_false(is_writable(rig, "e"));
    assert_true(is_writable(rig, "f"));
    assert_int_equal(put_text(writer, "d", ""), TXN_OK);
    assert_int_equal(rig->wakes, 0);

    assert_int_equal(txn_commit(writer, NULL), TXN_OK);
    assert_int_equal(rig->wakes, 1);
    assert_int_equal(txn_begin(scanner, 0), TXN_OK);
    assert_int_equal(scan_keys(scanner, "b", "f", 9, false), TXN_OK);
    assert_int_equal(txn_commit(scanner, NULL), TXN_OK);
    assert_true(is_writable(rig, "e"));
}

TEST(strict_admission_holds_locks_until_the_commit_is_replicated)
{
    struct engine_settings settings = rig_settings();
    settings.admission = ADMISSION_STRICT;
    struct rig *rig = rig_new_leader(settings);
    uint64_t first_lsn = rig_set(rig, "a", "1");
    rig_set(rig, "b", "1");
    struct txn *waiter = rig_begin(rig, 0);
    assert_int_equal(try_set(waiter, "a", NULL, "2"), TXN_WAIT);
    rig_settle(rig, first_lsn - 1, 0);
    assert_int_equal(rig->wakes, 0);

    rig_settle(rig, first_lsn, 0);
    assert_int_equal(rig->wakes, 1);
    assert_int_equal(try_set(waiter, "a", NULL, "2"), TXN_OK);
    assert_false(is_writable(rig, "b"));

    rig_follow(rig);
    rig_lead(rig);
    assert_string_equal(rig_contents(rig), "a=2 b=1 ");
    rig_free(rig);
}

TEST(following_rolls_back_and_refuses_writes)
{
    struct rig *rig = *state;
    uint64_t lsn = rig_set(rig, "a", "kept");
    struct txn *writer = rig_begin(rig, TXN_INTERACTIVE);
    struct txn *unused = rig_begin(rig, TXN_INTERACTIVE);
    struct txn *waiter = rig_begin(rig, 0);
    assert_int_equal(put_text(writer, "a", "dropped"), TXN_OK);
    assert_int_equal(try_set(waiter, "a", NULL, "later"), TXN_WAIT);

    rig_follow(rig);
    assert_true(rig->wakes > 0);
    assert_int_equal(engine_applied_lsn(rig->engine), lsn);
    assert_string_equal(rig_contents(rig), "a=kept ");
    assert_int_equal(txn_begin(waiter, ONE_KEY_WRITE), TXN_NOT_HEAD);
    assert_int_equal(txn_begin(waiter, TXN_INTERACTIVE), TXN_NOT_HEAD);
    assert_int_equal(put_text(rig_begin(rig, 0), "a", ""), TXN_NOT_HEAD);

    rig_lead(rig);
    assert_int_equal(txn_commit(writer, NULL), TXN_ABORTED);
    assert_int_equal(touch(unused, "a"), TXN_ABORTED);
    assert_true(is_writable(rig, "a"));
}

TEST(a_full_log_rolls_a_one_shot_back_and_keeps_an_interactive_one_open)
{
    struct rig *rig = *state;
    log_buffer_set_limit(rig->log, 0);
    struct txn *one_shot = rig_begin(rig, 0);
    assert_int_equal(try_set(one_shot, "a", "b", "1"), TXN_WAIT);
    assert_string_equal(rig_contents(rig), "");
    struct txn *interactive = rig_begin(rig, TXN_INTERACTIVE);
    assert_int_equal(put_text(interactive, "c", "2"), TXN_OK);
    assert_int_equal(txn_commit(interactive, NULL), TXN_WAIT);
    assert_false(is_writable(rig, "c"));

    rig_drain(rig);
    assert_int_equal(txn_commit(interactive, NULL), TXN_OK);
    assert_int_equal(try_set(one_shot, "a", "b", "1"), TXN_OK);
    assert_string_equal(rig_contents(rig), "a=1 b=1 c=2 ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(readers_share_a_key_and_only_a_lone_one_may_upgrade),
        RIG_TEST(an_open_write_is_never_read_and_a_miss_is_locked),
        RIG_TEST(a_waiter_holds_nothing_yet_goes_ahead_of_later_arrivals),
        RIG_TEST(only_a_release_that_helps_a_waiter_wakes),
        RIG_TEST(waiters_that_want_each_others_keys_both_finish),
        RIG_TEST(a_one_key_read_that_went_stale_runs_again_before_it_writes),
        RIG_TEST(a_one_key_read_notices_a_writer_that_arrives_while_it_runs),
        RIG_TEST(a_scan_locks_exactly_what_it_covered),
        RIG_TEST(a_scan_meets_an_open_delete_only_if_it_gets_that_far),
        RIG_TEST(a_waiting_scan_keeps_later_writers_out_of_its_range),
        cmocka_unit_test(strict_admission_holds_locks_until_the_commit_is_replicated),
        RIG_TEST(following_rolls_back_and_refuses_writes),
        RIG_TEST(a_full_log_rolls_a_one_shot_back_and_keeps_an_interactive_one_open),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

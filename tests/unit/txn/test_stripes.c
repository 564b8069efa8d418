#include <stdlib.h>

#include "node/txn/stripes.h"
#include "tests/unit/txn/rig.h"

static int set_up(void **state)
{
    *state = stripes_new(1);
    stripes_add_worker(*state, 0);
    return 0;
}

static int tear_down(void **state)
{
    free(*state);
    return 0;
}

TEST(a_read_notices_a_latch_or_lock_that_came_and_went)
{
    struct stripe *stripe = stripe_of(*state, 0);
    uint64_t seen;
    assert_true(stripe_begin_read(stripe, &seen));
    assert_true(stripe_end_read(stripe, seen));
    assert_true(stripes_latch(*state, 0, stripe));
    stripes_unlatch(*state, 0, stripe);
    assert_false(stripe_end_read(stripe, seen));

    assert_true(stripe_begin_read(stripe, &seen));
    stripe_add_lock(stripe);
    stripe_remove_lock(stripe);
    assert_false(stripe_end_read(stripe, seen));
}

TEST(a_lock_closes_its_stripe_and_a_range_stops_only_latches)
{
    struct stripe *locked = stripe_of(*state, 0);
    struct stripe *other = stripe_of(*state, UINT64_MAX);
    uint64_t seen;
    stripe_add_lock(locked);
    assert_false(stripe_begin_read(locked, &seen));
    assert_false(stripes_latch(*state, 0, locked));

    stripes_add_range(*state);
    assert_true(stripe_begin_read(other, &seen));
    assert_false(stripes_latch(*state, 0, other));
    stripes_await_latches(*state);
    stripes_remove_range(*state);
    assert_true(stripes_latch(*state, 0, other));
    stripes_unlatch(*state, 0, other);
}

TEST(marks_never_fall_when_commits_finish_out_of_order)
{
    struct stripes *stripes = *state;
    stripes_mark(stripes, 1, EFFECT_DELETE, 200);
    stripes_mark(stripes, 2, EFFECT_PUT, 300);
    stripes_mark(stripes, 3, EFFECT_DELETE, 100);
    assert_int_equal(stripe_of(stripes, 3)->mark_lsn, 300);
    assert_int_equal(stripes->delete_lsn, 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_read_notices_a_latch_or_lock_that_came_and_went, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_lock_closes_its_stripe_and_a_range_stops_only_latches,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(marks_never_fall_when_commits_finish_out_of_order, set_up,
                                        tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

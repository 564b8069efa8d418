#include "node/queue/history.h"
#include "tests/support/cmocka.h"

TEST(logs_agree_up_to_the_shorter_run_of_their_last_shared_view)
{
    struct history old_head = {2, {{1, 0}, {3, 100}}};
    struct history chain = {3, {{1, 0}, {3, 100}, {5, 160}}};
    assert_int_equal(history_common_lsn(&old_head, 200, &chain, 900), 160);
    assert_int_equal(history_common_lsn(&chain, 900, &old_head, 200), 160);
    assert_int_equal(history_common_lsn(&old_head, 120, &chain, 900), 120);
}

TEST(a_view_that_only_one_log_has_is_a_divergence)
{
    struct history a = {2, {{1, 0}, {2, 100}}};
    struct history b = {2, {{1, 0}, {3, 100}}};
    assert_int_equal(history_common_lsn(&a, 300, &b, 300), 100);
}

TEST(a_view_that_wrote_nothing_leaves_no_trace)
{
    struct history history = {0};
    history_note(&history, 1, 0);
    history_note(&history, 2, 64);
    assert_int_equal(history_last_view(&history, 64), 1);
    history_note(&history, 3, 64);
    assert_int_equal(history.count, 2);
    assert_int_equal(history_last_view(&history, 96), 3);
}

TEST(logs_with_no_remembered_view_in_common_share_nothing)
{
    struct history old = {1, {{1, 0}}};
    struct history chain = old;
    for (uint64_t view_id = 2; view_id <= HISTORY_MAX + 1; view_id++)
        history_note(&chain, view_id, view_id * 100);
    assert_int_equal(chain.count, HISTORY_MAX);
    assert_int_equal(history_common_lsn(&old, 50, &chain, 9000), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(logs_agree_up_to_the_shorter_run_of_their_last_shared_view),
        cmocka_unit_test(a_view_that_only_one_log_has_is_a_divergence),
        cmocka_unit_test(a_view_that_wrote_nothing_leaves_no_trace),
        cmocka_unit_test(logs_with_no_remembered_view_in_common_share_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

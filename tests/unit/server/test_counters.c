/* What the server counts for its metrics, in virtual time. */
#include "tests/unit/server/rig.h"

static struct counters *totals(void)
{
    static struct counters total;
    counters_total(server_config_of(rig.server)->census->counters, &total);
    return &total;
}

static uint64_t errors_with(const char *code)
{
    size_t i = 0;
    while (strcmp(counted_codes[i], code) != 0)
        i++;
    return totals()->errors[i];
}

static uint64_t count_up_to(const struct latencies *latencies, uint64_t bound_ms)
{
    uint64_t count = 0;
    for (size_t i = 0; i < LATENCY_BOUND_COUNT && latency_bounds_us[i] <= bound_ms * 1000; i++)
        count += latencies->buckets[i];
    return count;
}

TEST(requests_are_counted_by_kind_and_errors_by_code)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a x; GET a; GET b; PING; NONSENSE; INCR a", "OK 'x' nil PONG -ERR -ERR");
    assert_int_equal(totals()->requests[REQUEST_CLASS_WRITE], 2);
    assert_int_equal(totals()->requests[REQUEST_CLASS_READ], 2);
    assert_int_equal(totals()->requests[REQUEST_CLASS_OTHER], 2);
    assert_int_equal(errors_with("ERR"), 2);
    ASK(peer, "MULTI; NONSENSE; EXEC", "OK -ERR -EXECABORT");
    assert_int_equal(errors_with("EXECABORT"), 1);
    assert_int_equal(errors_with("EXPIRED"), 0);
}

TEST(a_commit_is_timed_until_it_reaches_its_level)
{
    struct peer *peer = peer_connect();
    rig_stall();
    ASK(peer, "SET a 1; SET b 2; GET a", "");
    rig_pass(30);
    rig_replicate();
    HEARS(peer, "OK OK '1'");
    const struct latencies *commits = &totals()->commits[LEVEL_REPLICATED];
    assert_int_equal(count_up_to(commits, 25), 0);
    assert_int_equal(count_up_to(commits, 50), 2);
    assert_in_range(commits->sum_us, 60000, 100000);
    assert_int_equal(count_up_to(&totals()->reads[LEVEL_REPLICATED], 50), 1);

    ASK(peer, "DURABILITY buffered; SET c 3; GET c; PING", "OK OK '3' PONG");
    assert_int_equal(count_up_to(&totals()->commits[LEVEL_BUFFERED], 1), 1);
    assert_int_equal(count_up_to(&totals()->reads[LEVEL_BUFFERED], 1), 1);
}

TEST(a_wait_for_a_lock_is_timed_and_its_request_counted_once)
{
    struct peer *holder = peer_connect();
    struct peer *waiter = peer_connect();
    ASK(holder, "BEGIN; SET a 1", "OK OK");
    ASK(waiter, "SET a 2", "");
    rig_pass(60);
    rig_wake();
    rig_pass(60);
    ASK(holder, "ABORT", "OK");
    HEARS(waiter, "OK");
    assert_int_equal(totals()->requests[REQUEST_CLASS_WRITE], 2);
    assert_int_equal(count_up_to(&totals()->commits[LEVEL_REPLICATED], 100), 0);
    assert_int_equal(count_up_to(&totals()->commits[LEVEL_REPLICATED], 250), 1);
}

TEST(replies_that_are_given_up_are_counted)
{
    struct peer *writer = peer_connect();
    struct peer *reader = peer_connect();
    rig_stall();
    ASK(writer, "SET a 1", "");
    ASK(reader, "GET a; GET a", "");
    rig_pass(2 * REPLY_TIMEOUT_MS);
    HEARS(writer, "<closed>");
    HEARS(reader, "-TRYAGAIN -TRYAGAIN");
    assert_int_equal(totals()->abandoned, 1);
    assert_int_equal(errors_with("TRYAGAIN"), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(requests_are_counted_by_kind_and_errors_by_code),
        RIG_TEST(a_commit_is_timed_until_it_reaches_its_level),
        RIG_TEST(a_wait_for_a_lock_is_timed_and_its_request_counted_once),
        RIG_TEST(replies_that_are_given_up_are_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Options, and finding and following the head. */
#include <netinet/in.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "client/lib/options.h"
#include "tests/unit/client/script.h"

static void assert_get(catena *db, const char *expected)
{
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_OK);
    assert_slice(value, expected);
}

TEST(options_are_parsed)
{
    struct client_options options;
    struct error error;
    assert_true(client_options_parse(&options, "host:1, [::1]:65535",
                                     " level=durable\ttimeout_ms=7 session=s=1 read_from=b:2 "
                                     "window=4096 ",
                                     &error));
    assert_int_equal(options.seed_count, 2);
    assert_string_equal(options.seeds[1].text, "[::1]:65535");
    assert_int_equal(options.level, CATENA_DURABLE);
    assert_int_equal(options.timeout_ms, 7);
    assert_string_equal(options.session, "s=1");
    assert_string_equal(options.read_address.text, "b:2");
    assert_int_equal(options.window, 4096);
}

TEST(a_password_may_be_quoted_and_is_never_shown)
{
    struct client_options options;
    struct error error;
    assert_true(client_options_parse(&options, "a:1", "password='it''s \"a\"' window=2", &error));
    assert_string_equal(options.password, "it's \"a\"");
    assert_int_equal(options.window, 2);

    char too_long[1024];
    snprintf(too_long, sizeof too_long, "password=\"hidden%0900d\"", 0);
    const char *const mistakes[] = {"password='hidden",    "password='hidden''",
                                    "password='a'hidden",  "password=a hidden",
                                    "password=a hidden=b", too_long};
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        assert_false(client_options_parse(&options, "a:1", mistakes[i], &error));
        assert_null(strstr(error.text, "hidden"));
    }
}

TEST(a_refused_password_is_not_tried_again)
{
    catena *db;
    expect('a', "AUTH default x", "-WRONGPASS no");
    uint64_t start_ns = seen.now_ns;
    assert_int_equal(client_connect(script_io(), "a:1", "password=x", &db), CATENA_DENIED);
    assert_true(seen.now_ns - start_ns < 10 * NS_PER_MS);
}

TEST(bad_addresses_and_options_are_named)
{
    static const char *const cases[][3] = {
        {"", "", "is not HOST:PORT"},
        {"a", "", "\"a\" is not HOST:PORT"},
        {"a:1,", "", "\"\" is not HOST:PORT"},
        {"a:65536", "", "is not HOST:PORT"},
        {"::1:1", "", "is not HOST:PORT"},
        {"a:1", "level", "not key=value"},
        {"a:1", "levle=durable", "unknown option \"levle\""},
        {"a:1", "level=fast", "buffered, replicated or durable, not \"fast\""},
        {"a:1", "level=durable level=durable", "given twice"},
        {"a:1", "timeout_ms=0", "timeout_ms must be"},
        {"a:1", "timeout_ms=5s", "timeout_ms must be"},
        {"a:1", "timeout_ms=18446744073709551617", "timeout_ms must be"},
        {"a:1", "session=", "session must be"},
        {"a:1", "read_from=tail", "read_from must be"},
        {"a:1", "window=4097", "window must be"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct client_options options;
        struct error error;
        assert_false(client_options_parse(&options, cases[i][0], cases[i][1], &error));
        assert_non_null(strstr(error.text, cases[i][2]));
        catena *db;
        assert_int_equal(client_connect(script_io(), cases[i][0], cases[i][1], &db),
                         CATENA_INVALID);
        assert_null(db);
    }
}

TEST(a_refused_connection_gives_its_cause)
{
    /* A port that is bound, so nobody else's, and does not listen. */
    struct sockaddr_in bound = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof bound;
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(descriptor, (struct sockaddr *)&bound, size), 0);
    assert_int_equal(getsockname(descriptor, (struct sockaddr *)&bound, &size), 0);

    char address[32], cause[200];
    snprintf(address, sizeof address, "127.0.0.1:%d", ntohs(bound.sin_port));
    catena *db;
    assert_int_equal(catena_connect_with_cause(address, NULL, &db, cause, sizeof cause),
                     CATENA_UNAVAILABLE);
    assert_null(db);
    assert_non_null(strstr(cause, address));
    assert_non_null(strstr(cause, "refused"));
    close(descriptor);
}

TEST(a_silent_or_dead_address_does_not_delay_connecting)
{
    set_node('a', NODE_PAUSED);
    set_node('b', NODE_DOWN);
    set_view("c", 3, "c");
    uint64_t start_ns = seen.now_ns;
    catena *db;
    assert_int_equal(client_connect(script_io(), "a:1,b:1,c:1", NULL, &db), CATENA_OK);
    assert_true(seen.now_ns - start_ns < NS_PER_MS);
    assert_int_equal(seen.open_sockets, 1);
    catena_close(db);
}

static void form_chain(void)
{
    set_view("abc", 1, "bac");
}

TEST(connecting_waits_for_a_chain_to_form)
{
    set_view("abc", 0, "");
    catena *db;
    assert_int_equal(client_connect(script_io(), "a:1", "timeout_ms=50", &db), CATENA_UNAVAILABLE);
    after_ms(300, form_chain);
    expect('b', "GET k", "v");
    assert_get(connect_with(NULL), "v");
}

static void hand_off(void)
{
    set_view("abc", 2, "bca");
}

TEST(a_write_follows_a_handoff_within_a_few_milliseconds)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 SET k v", "-READONLY the head is b:1");
    then(hand_off);
    expect('b', "SESSION RESUME * 2", "[0 []]");
    expect('b', "BATCH 1 0 0 SET k v", "[0 10 0 0]");
    uint64_t start_ns = seen.now_ns;
    assert_int_equal(put(db, "k", "v"), CATENA_OK);
    assert_true(seen.now_ns - start_ns < 5 * NS_PER_MS);
    assert_int_equal(seen.open_sockets, 1);
}

static void drop_paused_head(void)
{
    set_view("c", 2, "cb");
}

TEST(a_paused_head_is_left_when_any_member_knows_a_newer_view)
{
    catena *db = connect_with(NULL);
    set_node('a', NODE_PAUSED);
    after_ms(500, drop_paused_head);
    expect('c', "GET k", "v");
    uint64_t start_ns = seen.now_ns;
    assert_get(db, "v");
    assert_in_range(seen.now_ns - start_ns, 500 * NS_PER_MS, 530 * NS_PER_MS);
}

TEST(a_slow_head_is_not_left_for_an_older_view)
{
    set_view("ab", 5, "abc");
    set_view("c", 4, "cab");
    catena *db = connect_with("timeout_ms=3000");
    expect('a', "GET k", NO_REPLY);
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_UNAVAILABLE);
    assert_cause(db, "no reply from a:1");
}

TEST(a_stale_member_does_not_lead_the_search_astray)
{
    catena *db = connect_with(NULL);
    set_node('a', NODE_DOWN);
    set_view("b", 3, "b");
    set_view("c", 2, "cb");
    expect('b', "GET k", "v");
    assert_get(db, "v");
}

static void restart_head_in_place(void)
{
    set_view("abc", 2, "abc");
}

TEST(a_connection_that_a_restarted_head_forgot_is_replaced)
{
    catena *db = connect_with(NULL);
    expect('a', "GET k", NO_REPLY);
    then(restart_head_in_place);
    expect('a', "GET k", "v");
    assert_get(db, "v");
}

TEST(a_lower_view_is_followed_once_the_higher_is_gone)
{
    set_view("abc", 9, "abc");
    catena *db = connect_with(NULL);
    kill_head();
    expect('b', "GET k", "v");
    assert_get(db, "v");
}

TEST(a_handle_and_its_clones_refuse_another_cluster)
{
    catena *clone, *db = connect_with(NULL);
    catena_slice value;
    set_cluster("abc", 2);
    pass_ms(1000);
    assert_int_equal(put(db, "k", "v"), CATENA_OTHER_CLUSTER);
    assert_cause(db, "in cluster 0000000000000002");
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_OTHER_CLUSTER);
    assert_int_equal(catena_clone(db, NULL, &clone), CATENA_OTHER_CLUSTER);
    set_cluster("abc", 1);
    expect('a', "GET k", "v");
    assert_get(db, "v");
}

TEST(a_node_of_another_cluster_at_the_head_s_address_is_passed_over)
{
    catena *db = connect_with(NULL);
    set_cluster("a", 2);
    set_view("a", 9, "a");
    set_view("bc", 2, "bc");
    expect('b', "GET k", "v");
    assert_get(db, "v");
}

TEST(a_read_is_retried_after_every_kind_of_interruption)
{
    set_transfer_size(1);
    catena *db = connect_with("level=durable");
    expect('a', "GET k", "-TRYAGAIN not a member");
    expect('a', "GET k", "!HTTP/1.1 400");
    expect('a', "GET k", "!$5\r\nva");
    then(kill_head);
    expect('b', "GET k", "value");
    seen.level[0] = '\0';
    assert_get(db, "value");
    assert_string_equal(seen.level, "durable");
}

TEST(reads_go_to_a_replica_and_writes_to_the_head)
{
    set_view("abc", 1, "ab");
    catena *db = connect_with("read_from=replica");
    expect_open();
    expect('a', "BATCH 1 0 0 SET k v", "[0 10 0 0]");
    expect('b', "GET k", "v");
    expect('a', "GET k", "w");
    assert_int_equal(put(db, "k", "v"), CATENA_OK);
    assert_get(db, "v");
    set_node('b', NODE_DOWN);
    set_view("a", 2, "a");
    assert_get(db, "w");
}

TEST(reads_from_one_address_go_nowhere_else)
{
    catena *db = connect_with("read_from=c:1 timeout_ms=200");
    expect('c', "GET k", "v");
    assert_get(db, "v");
    set_node('c', NODE_DOWN);
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_UNAVAILABLE);
    assert_cause(db, "c:1");
}

TEST(the_level_changes_on_the_same_connection)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 *", "[0 10 0 0]");
    expect('a', "BATCH 2 1 1 *", "[0 20 0 0]");
    assert_int_equal(put(db, "k", "v"), CATENA_OK);
    assert_string_equal(seen.level, "replicated");
    assert_int_equal(catena_set_level(db, (catena_level)3), CATENA_INVALID);
    assert_int_equal(catena_set_level(db, CATENA_BUFFERED), CATENA_OK);
    assert_int_equal(catena_set_level(db, CATENA_DURABLE), CATENA_OK);
    assert_int_equal(put(db, "k", "v"), CATENA_OK);
    assert_string_equal(seen.level, "durable");
    uint64_t durable;
    catena_commit_points(db, NULL, &durable);
    assert_int_equal(durable, 2);
}

TEST(every_status_has_its_own_text)
{
    for (catena_status a = CATENA_OK; a <= CATENA_OTHER_CLUSTER; a++)
        for (catena_status b = a + 1; b <= CATENA_OTHER_CLUSTER + 1; b++)
            assert_string_not_equal(catena_strerror(a), catena_strerror(b));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCRIPTED(options_are_parsed),
        SCRIPTED(a_password_may_be_quoted_and_is_never_shown),
        SCRIPTED(a_refused_password_is_not_tried_again),
        SCRIPTED(bad_addresses_and_options_are_named),
        SCRIPTED(a_refused_connection_gives_its_cause),
        SCRIPTED(a_silent_or_dead_address_does_not_delay_connecting),
        SCRIPTED(connecting_waits_for_a_chain_to_form),
        SCRIPTED(a_write_follows_a_handoff_within_a_few_milliseconds),
        SCRIPTED(a_paused_head_is_left_when_any_member_knows_a_newer_view),
        SCRIPTED(a_slow_head_is_not_left_for_an_older_view),
        SCRIPTED(a_stale_member_does_not_lead_the_search_astray),
        SCRIPTED(a_connection_that_a_restarted_head_forgot_is_replaced),
        SCRIPTED(a_lower_view_is_followed_once_the_higher_is_gone),
        SCRIPTED(a_handle_and_its_clones_refuse_another_cluster),
        SCRIPTED(a_node_of_another_cluster_at_the_head_s_address_is_passed_over),
        SCRIPTED(a_read_is_retried_after_every_kind_of_interruption),
        SCRIPTED(reads_go_to_a_replica_and_writes_to_the_head),
        SCRIPTED(reads_from_one_address_go_nowhere_else),
        SCRIPTED(the_level_changes_on_the_same_connection),
        SCRIPTED(every_status_has_its_own_text),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* What each command answers on a healthy head. */
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

#include "node/server/command.h"
#include "tests/unit/server/rig.h"

TEST(strings_behave_as_in_redis)
{
    struct peer *peer = peer_connect();
    ASK(peer, "PING; ping hello; PING a b", "PONG 'hello' -ERR");
    ASK(peer, "GET a; SET a 1; gEt a; SET a two; GET a", "nil OK '1' OK 'two'");
    ASK(peer, "SET '' ''; GET ''; SET \"\\x00\" \"a\\r\\n\"; GET \"\\x00\"", "OK '' OK 'a\r\n'");
    ASK(peer, "SET b 1; DEL a missing b a; DEL a; GET b", "OK 2 0 nil");
    ASK(peer, "SET a 1 SOON; GET a", "-ERR nil");
}

TEST(counters_are_exact_to_64_bits)
{
    struct peer *peer = peer_connect();
    ASK(peer, "INCR n; INCR n; INCRBY n -12; GET n", "1 2 -10 '-10'");
    ASK(peer, "SET n 9223372036854775806; INCR n; INCR n; GET n",
        "OK 9223372036854775807 -ERR '9223372036854775807'");
    ERROR_SAYS("overflow");
    ASK(peer, "INCRBY m -9223372036854775808; INCRBY m -1; INCR m",
        "-9223372036854775808 -ERR -9223372036854775807");
    ASK(peer, "SET t -10000000000000000000; INCR t; SET t ''; INCR t", "OK -ERR OK -ERR");
    ASK(peer, "INCRBY fresh 1.5; GET fresh", "-ERR nil");
    ERROR_SAYS("not an integer");
}

TEST(setrange_logs_only_its_bytes)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SETRANGE s 2 ab; GET s; SETRANGE s 0 x; GET s", "4 '__ab' 4 'x_ab'");
    ASK(peer, "SETRANGE s 99999999 ''; SETRANGE none 5 ''; GET none", "4 0 nil");
    ASK(peer, "SETRANGE s -1 x; SETRANGE s x x; SETRANGE s 16777216 x", "-ERR -ERR -LIMIT");
    ASK(peer, "SETRANGE s 9223372036854775807 x; SETRANGE s 99999 x", "-LIMIT 100000");

    uint64_t before = engine_applied_lsn(rig.engine);
    ASK(peer, "SETRANGE s 50000 y", "100000");
    assert_in_range(engine_applied_lsn(rig.engine) - before, 1, 200);
}

TEST(ranges_are_half_open_and_ordered)
{
    struct peer *peer = peer_connect();
    ASK(peer, "RANGE '' ''; SET b 2; SET c 3; SET a 1", "[] OK OK OK");
    ASK(peer, "RANGE '' ''", "['a' '1' 'b' '2' 'c' '3']");
    ASK(peer, "RANGE a c; RANGE b b; RANGE c a", "['a' '1' 'b' '2'] [] []");
    ASK(peer, "RANGE a c REV; RANGE b '' rev limit 1", "['b' '2' 'a' '1'] ['c' '3']");
    ASK(peer, "RANGE '' '' LIMIT 2; RANGE '' '' LIMIT 0", "['a' '1' 'b' '2'] []");
    ASK(peer, "RANGE a c LIMIT; RANGE a c LIMIT -1; RANGE a c UP", "-ERR -ERR -ERR");

    char long_bounds[2 * 3000 + 16];
    snprintf(long_bounds, sizeof long_bounds, "RANGE a%03000d c%03000d", 0, 0);
    ASK(peer, long_bounds, "['b' '2' 'c' '3']");
}

TEST(pages_end_at_a_count_or_a_size)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a 1; SET b 2; RANGEPAGE '' '' 1", "OK OK [1 ['a' '1']]");
    ASK(peer, "RANGEPAGE '' '' 3 REV; RANGEPAGE x '' 3", "[0 ['b' '2' 'a' '1']] [0 []]");
    ASK(peer, "RANGEPAGE a b 0; RANGEPAGE a b 1 UP; RANGEPAGE a b 1 REV x", "-ERR -ERR -ERR");
    peer_send_set(peer, "a", 600000);
    peer_send_set(peer, "aa", 600000);
    ASK(peer, "RANGEPAGE '' '' 9", "OK OK [1 ['a' <600000 bytes> 'aa' <600000 bytes>]]");
}

TEST(durability_belongs_to_the_connection)
{
    struct peer *peer = peer_connect();
    ASK(peer, "DURABILITY; DURABILITY Durable; DURABILITY", "'replicated' OK 'durable'");
    ASK(peer, "DURABILITY safe; DURABILITY buffered now; DURABILITY", "-ERR -ERR 'durable'");
    ASK(peer_connect(), "DURABILITY; FLUSHWAIT", "'replicated' OK");
}

TEST(bad_commands_get_one_error_each)
{
    struct peer *peer = peer_connect();
    ASK(peer, "GET; GET a b; DEL; CHAIN; CHAIN FLY; SESSION END now; GE a; GETT a; ''",
        "-ERR -ERR -ERR -ERR -ERR -ERR -ERR -ERR -ERR");
    ASK(peer, "\"x\\r\\n+OK\\x00\\xff%s\"; \"GET\\x00\" a", "-ERR -ERR");
    ASK(peer, "\"x\\r\\n+OK\\x00\\xff%s\"", "-ERR");
    assert_string_equal(rig.error, "ERR unknown command 'x??+OK??%s', with args beginning with: ");
    ASK(peer, "PING; 'open; PING", "PONG -ERR <closed>");
    ERROR_SAYS("Protocol error");
}

TEST(an_http_request_runs_nothing)
{
    ASK(peer_connect(), "POST / HTTP/1.1; ; SET a 1", "<closed>");
    ASK(peer_connect(), "PUT / HTTP/1.1; Host: x; ; SET a 1", "-ERR <closed>");
    ASK(peer_connect(), "GET a", "nil");
}

TEST(requests_may_be_split_at_every_byte)
{
    struct slice bytes =
        slice_of_text("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$2\r\n41\r\nINCR \"k\"\r\n\r\n"
                      "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n");
    struct peer *peer = peer_connect();
    for (size_t cut = 1; cut < bytes.size; cut++) {
        peer_send(peer, slice_of(bytes.data, cut));
        rig_run();
        peer_send(peer, slice_of(bytes.data + cut, bytes.size - cut));
        HEARS(peer, "OK 42 '42'");
    }
    for (size_t at = 0; at < bytes.size; at++) {
        peer_send(peer, slice_of(bytes.data + at, 1));
        rig_run();
    }
    HEARS(peer, "OK 42 '42'");
}

TEST(members_lists_the_head_first)
{
    struct peer *peer = peer_connect();
    ASK(peer, "MEMBERS", "[8 1 ['host:7401' 'host:7402' 'host:7403'] 12648430]");
    rig.standing.summary = (struct chain_summary){0};
    rig_leave_chain();
    ASK(peer, "MEMBERS", "[0 0 [] 0]");
}

static void expect_json(json_t *value, const char *expected)
{
    json_t *wanted = json_loads(expected, JSON_DECODE_ANY, NULL);
    assert_true(json_equal(value, wanted));
    json_decref(wanted);
}

TEST(status_is_json_whatever_the_names)
{
    struct chain_summary *chain = &rig.standing.summary;
    strcpy(chain->members[1].member.name, "\"\\\n\xff");
    strcpy(chain->condition, "caf\xc3\xa9");
    chain->members[0].applied_lsn = 1234;
    chain->members[0].synced_lsn = 1200;
    chain->self = (struct node_summary){
        .member = {.id = 9, .name = "n4"}, .copied_bytes = 5, .copy_size = 8, .fetched_bytes = 3};
    chain->joiners[chain->joiner_count++] = chain->self;

    struct peer *peer = peer_connect();
    say(peer, "CHAIN STATUS");
    const char *quoted = hear(peer);
    json_t *status = json_loadb(quoted + 1, strlen(quoted) - 2, 0, NULL);
    assert_non_null(status);
    expect_json(json_object_get(status, "cluster"), "\"0000000000c0ffee\"");
    expect_json(json_object_get(status, "view"), "8");
    expect_json(json_object_get(status, "active"), "true");
    expect_json(json_object_get(status, "writable"), "true");
    expect_json(json_object_get(status, "min_replicas"), "2");
    expect_json(json_object_get(status, "condition"), "\"caf\\u00e9\"");

    json_t *members = json_object_get(status, "members");
    expect_json(json_array_get(members, 0),
                "{\"name\": \"n1\", \"role\": \"head\", \"id\": \"0000000000000001\","
                "\"address\": \"host:7401\", \"chain_address\": \"\", \"pid\": 100,"
                "\"transport\": \"tcp\", \"applied\": 1234, \"durable\": 1200}");
    expect_json(json_object_get(json_array_get(members, 1), "name"), "\"\\\"\\\\\\n?\"");
    expect_json(json_object_get(json_array_get(members, 1), "role"), "\"middle\"");
    expect_json(json_object_get(json_array_get(members, 2), "role"), "\"tail\"");

    json_t *self = json_object_get(status, "self");
    expect_json(json_object_get(self, "role"), "\"outside\"");
    expect_json(json_object_get(self, "fetched_bytes"), "3");
    json_t *joiner = json_array_get(json_object_get(status, "joining"), 0);
    expect_json(json_object_get(joiner, "copied_bytes"), "5");
    expect_json(json_object_get(joiner, "copy_size"), "8");
    json_decref(status);
}

static void expect_request(enum request_kind kind, uint64_t target_id)
{
    assert_int_equal(rig.standing.request.kind, kind);
    assert_int_equal(rig.standing.request.target_id, target_id);
}

TEST(operators_requests_reach_the_chain)
{
    struct peer *peer = peer_connect();
    ASK(peer, "CHAIN HANDOFF n9; CHAIN HANDOFF n2 n3; CHAIN RECOVER", "-ERR -ERR -ERR");
    expect_request(REQUEST_NONE, 0);
    ASK(peer, "CHAIN HANDOFF", "OK");
    expect_request(REQUEST_HANDOFF, 2);
    ASK(peer, "CHAIN HANDOFF n3", "OK");
    expect_request(REQUEST_HANDOFF, 3);
    ASK(peer, "CHAIN REMOVE n2", "OK");
    expect_request(REQUEST_REMOVE, 2);
    rig.standing.summary.active = false;
    ASK(peer, "CHAIN REMOVE n3; CHAIN RECOVER", "-TRYAGAIN OK");
    expect_request(REQUEST_RECOVER, 0);
}

static bool digest_is_done(struct peer *peer)
{
    say(peer, "VERIFY RESULT 18446744073709551615");
    return strncmp(hear(peer), "['done' ", 8) == 0;
}

TEST(verify_digests_the_contents_at_a_mark)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a 1; SET b 2; VERIFY RESULT 5; VERIFY MARK x", "OK OK ['unknown' 0 0 0] -ERR");
    for (int tries = 0; strcmp(hear(say(peer, "VERIFY PREPARE")), "1") != 0; tries++)
        assert_true(tries < 100);
    ASK(peer, "VERIFY MARK 18446744073709551615", "OK");
    for (int tries = 0; !digest_is_done(peer); tries++)
        assert_true(tries < 1000);

    char expected[64];
    int size = snprintf(expected, sizeof expected, "['done' %" PRIu64 " 2 ",
                        engine_applied_lsn(rig.engine));
    assert_memory_equal(rig.heard.data, expected, (size_t)size);
}

TEST(every_command_is_described)
{
    struct command_index index;
    command_index_init(&index);
    size_t count = 0;
    for (size_t slot = 0; slot < COMMAND_SLOTS; slot++) {
        const struct command *command = index.slots[slot];
        if (!command)
            continue;
        count++;
        struct slice name = slice_of_text(command->name);
        assert_ptr_equal(command_find(&index, &name, 1), command);
        assert_non_null(command->summary);
        assert_true(command->run || command->subcommands);
        assert_true(!command->subcommands || command->arity == (command->run ? -1 : -2));
        assert_true((command->keys.step > 0) == (command->keys.last != 0));
    }
    assert_true(count > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(strings_behave_as_in_redis),
        RIG_TEST(counters_are_exact_to_64_bits),
        RIG_TEST(setrange_logs_only_its_bytes),
        RIG_TEST(ranges_are_half_open_and_ordered),
        RIG_TEST(pages_end_at_a_count_or_a_size),
        RIG_TEST(durability_belongs_to_the_connection),
        RIG_TEST(bad_commands_get_one_error_each),
        RIG_TEST(an_http_request_runs_nothing),
        RIG_TEST(requests_may_be_split_at_every_byte),
        RIG_TEST(members_lists_the_head_first),
        RIG_TEST(status_is_json_whatever_the_names),
        RIG_TEST(operators_requests_reach_the_chain),
        RIG_TEST(verify_digests_the_contents_at_a_mark),
        RIG_TEST(every_command_is_described),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* MULTI and WATCH, where Catena has more to get right than Redis: locks, views and limits. */
#include <inttypes.h>
#include <stdio.h>

#include "common/base/random.h"
#include "node/server/multi.h"
#include "tests/unit/server/rig.h"

TEST(exec_is_one_record_and_its_reply_waits_for_it)
{
    struct peer *peer = peer_connect();
    ASK(peer, "MULTI; SET a x; INCR a; INCR b; PING", "OK QUEUED QUEUED QUEUED QUEUED");
    assert_int_equal(engine_applied_lsn(rig.engine), 0);
    rig_stall();
    ASK(peer, "EXEC", "");
    rig_replicate();
    HEARS(peer, "[OK -ERR 1 PONG]");
}

TEST(an_exec_that_meets_a_lock_runs_again_whole)
{
    struct peer *holder = peer_connect();
    struct peer *peer = peer_connect();
    ASK(holder, "BEGIN; SET b 10", "OK OK");
    ASK(peer, "MULTI; INCR a; INCR b; EXEC", "OK QUEUED QUEUED");
    ASK(holder, "COMMIT", "OK");
    HEARS(peer, "[1 11]");

    ASK(holder, "BEGIN; SET b 20", "OK OK");
    ASK(peer, "MULTI; INCR a; INCR b; EXEC", "OK QUEUED QUEUED");
    for (int i = 0; i < 6; i++) {
        rig_pass(IDLE_MS - 100);
        ASK(holder, "GET b", "'20'");
    }
    HEARS(peer, "-EXECABORT");
    ERROR_SAYS("because of: TRYAGAIN");
    ASK(peer, "GET a", "'1'");
}

TEST(a_refusal_while_queueing_spoils_all_of_it)
{
    static const char *const refused[] = {"NONSENSE", "GET",   "HSET h f v", "BEGIN",
                                          "COMMIT",   "ABORT", "FLUSHWAIT",  "CHAIN STATUS"};
    struct peer *peer = peer_connect();
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        ASK(peer, "MULTI; SET a 1", "OK QUEUED");
        ASK(peer, refused[i], "-ERR");
        ASK(peer, "SET b 1; EXEC; DBSIZE", "QUEUED -EXECABORT 0");
    }
    ASK(peer, "MULTI; SET a 1", "OK QUEUED");
    peer_send_set(peer, "b", VALUE_SIZE_MAX + 1);
    ASK(peer, "EXEC; DBSIZE", "-LIMIT -EXECABORT 0");
}

TEST(multi_and_begin_do_not_nest)
{
    struct peer *peer = peer_connect();
    ASK(peer, "BEGIN; MULTI; SET a 1; EXEC; COMMIT; GET a", "OK -ERR -ERR -ERR -ERR nil");
    ASK(peer, "BEGIN; WATCH a; ABORT", "OK -ERR OK");
}

TEST(an_endless_multi_is_bounded)
{
    struct peer *peer = peer_connect();
    ASK(peer, "MULTI", "OK");
    for (size_t size = VALUE_SIZE_MAX; size < MULTI_QUEUE_SIZE_MAX; size += VALUE_SIZE_MAX) {
        peer_send_set(peer, "a", VALUE_SIZE_MAX);
        rig_pass(50);
        HEARS(peer, "QUEUED");
    }
    peer_send_set(peer, "a", VALUE_SIZE_MAX);
    rig_pass(50);
    ASK(peer, "EXEC; DBSIZE", "-LIMIT -EXECABORT 0");
}

TEST(queues_count_towards_the_memory_of_all_connections)
{
    rig_reopen((struct rig_options){.client_memory_size = 4 * MIB});
    struct peer *peer = say(peer_connect(), "MULTI");
    for (int i = 0; i < 100 && !peer->closed; i++) {
        peer_send_set(peer, "a", 64 * KIB);
        hear(peer);
    }
    assert_true(peer->closed);
}

TEST(a_command_that_the_engine_stops_takes_the_exec_with_it)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a 1; MULTI; DEL a; SET b 1", "OK OK QUEUED QUEUED");
    engine_set_chain_full(rig.engine, true);
    ASK(peer, "EXEC; MGET a b", "-EXECABORT ['1' nil]");
    ERROR_SAYS("because of: NOSPACE");
}

TEST(a_replica_runs_a_multi_only_if_it_does_not_write)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a 1; MULTI; SET a 2", "OK OK QUEUED");
    rig_set_position(1);
    rig_set_service(SERVICE_REPLICA);
    ASK(peer, "EXEC", "-EXECABORT");
    ERROR_SAYS("READONLY");
    ASK(peer, "MULTI; SET a 2; EXEC", "OK -READONLY -EXECABORT");
    ASK(peer, "WATCH a; MULTI; GET a; EXEC", "OK OK QUEUED ['1']");
}

TEST(watch_catches_every_change_and_nothing_else)
{
    static const char *const cases[][2] = {
        {"SET k other; SET k v", "nil"},
        {"SET k v", "nil"},
        {"DEL k", "nil"},
        {"SET none v; DEL none", "nil"},
        {"EXPIRE k 100", "nil"},
        {"RENAME k j", "nil"},
        {"FLUSHALL", "nil"},
        {"BEGIN; APPEND k x; COMMIT", "nil"},
        {"BEGIN; SET k x; ABORT", "[]"},
        {"DEL none; SETNX k x; PERSIST k; GET k", "[]"},
    };
    struct peer *peer = peer_connect();
    struct peer *other = peer_connect();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ASK(peer, "SET k v; WATCH k none", "OK OK");
        hear(say(other, cases[i][0]));
        ASK(peer, "MULTI", "OK");
        ASK(peer, "EXEC", cases[i][1]);
    }
    ASK(peer, "WATCH none; FLUSHALL", "OK OK");
    for (unsigned i = 0; i < 50000; i++)
        buffer_format(&other->requests, "SET unrelated%u v\n", i);
    hear(say(other, "PING"));
    ASK(peer, "MULTI; EXEC", "OK []");
}

TEST(expiry_is_a_change_only_if_it_comes_after_the_watch)
{
    struct peer *peer = peer_connect();
    ASK(peer, "SET a v EX 10; SET b v EX 30; WATCH a", "OK OK OK");
    sim_runtime_set_wall_offset(rig.runtime, 20000);
    ASK(peer, "MULTI; EXEC", "OK nil");
    sim_runtime_set_wall_offset(rig.runtime, 40000);
    ASK(peer, "WATCH b; MULTI; EXEC", "OK OK []");
}

TEST(a_watch_is_judged_after_the_lock_holder_ends)
{
    struct peer *holder = peer_connect();
    struct peer *peer = peer_connect();
    ASK(peer, "WATCH k", "OK");
    ASK(holder, "BEGIN; SET k 1", "OK OK");
    ASK(peer, "MULTI; UNWATCH; SET a 1; EXEC", "OK QUEUED QUEUED");
    ASK(holder, "COMMIT", "OK");
    ASK(peer, "GET a", "nil nil");
}

TEST(a_watch_that_failed_fails_its_exec)
{
    struct peer *peer = peer_connect();
    rig_set_service(SERVICE_NONE);
    ASK(peer, "WATCH k", "-TRYAGAIN");
    rig_set_service(SERVICE_HEAD);
    ASK(peer, "MULTI; SET k 1; EXEC; MULTI; SET k 1; EXEC", "OK QUEUED nil OK QUEUED [OK]");
}

TEST(watches_are_bounded_and_a_repeat_takes_no_room)
{
    struct peer *peer = peer_connect();
    for (unsigned i = 0; i < MULTI_WATCHED_KEYS_MAX; i++)
        buffer_format(&peer->requests, i % 512 ? " k%u" : "\nWATCH k0 k0\nWATCH k%u", i);
    assert_null(strchr(hear(say(peer, "")), '-'));
    ASK(peer, "WATCH more; UNWATCH; WATCH more", "-LIMIT OK OK");
}

/* --- Pipelined transactions through changes of view --- */

#define CLIENTS 5

/* Each of its transactions adds one to both of its keys. */
struct pair_client {
    struct peer *peer;
    unsigned number;
    unsigned sent;     /* transactions */
    unsigned answered; /* requests */
    unsigned committed;
    bool spoiled;
};

enum {
    REQUESTS_PER_TRANSACTION = 5
};

static unsigned commit_count;
static unsigned abort_count;

static bool is_doomed(unsigned transaction)
{
    return transaction % 3 == 2;
}

static void send_transaction(struct pair_client *client)
{
    struct buffer text = {0};
    buffer_format(&text, "MULTI\nINCR a%u\n%s %u\nINCR b%u\nEXEC\n", client->number,
                  is_doomed(client->sent) ? "BAD" : "PING", client->sent, client->number);
    client->sent++;
    peer_send(client->peer, buffer_slice(&text));
    buffer_free(&text);
}

/* Returns the rest of the replies. */
static const char *check_next_reply(struct pair_client *client, const char *replies)
{
    unsigned transaction = client->answered / REQUESTS_PER_TRANSACTION;
    unsigned step = client->answered++ % REQUESTS_PER_TRANSACTION;
    assert_true(transaction < client->sent);
    char results[64];
    const char *expected = "QUEUED";
    if (step == 0) {
        client->spoiled = false;
        expected = "OK";
    } else if (step < 4 && (replies[0] == '-' || (step == 2 && is_doomed(transaction)))) {
        client->spoiled = true;
        expected = step == 2 ? "-ERR" : "-TRYAGAIN";
    } else if (step == 4 && (client->spoiled || replies[0] == '-')) {
        abort_count++;
        expected = "-EXECABORT";
    } else if (step == 4) {
        commit_count++;
        client->committed++;
        expected = results;
        snprintf(results, sizeof results, "[%u '%u' %u]", client->committed, transaction,
                 client->committed);
    }
    assert_memory_equal(replies, expected, strlen(expected));
    replies += strlen(expected);
    return replies + (replies[0] == ' ');
}

static void take_replies(struct pair_client *client, unsigned *next_number)
{
    const char *replies = hear(client->peer);
    while (replies[0] && replies[0] != '<')
        replies = check_next_reply(client, replies);
    if (replies[0])
        *client = (struct pair_client){.peer = peer_connect(), .number = (*next_number)++};
}

static void disturb(uint64_t *seed)
{
    uint64_t choice = random_below(seed, 20);
    if (choice < 2)
        rig.replicates = rig.syncs = random_below(seed, 3);
    else if (choice < 6)
        rig_set_service(random_below(seed, 3) ? SERVICE_HEAD : SERVICE_CHANGING);
    else if (choice < 8)
        rig.has_log_room = random_below(seed, 3);
    else if (choice < 9)
        rig_leave_chain();
    else
        rig_pass(random_below(seed, REPLY_TIMEOUT_MS / 2));
}

static void expect_equal_pairs(unsigned count)
{
    struct peer *auditor = peer_connect();
    for (unsigned number = 0; number < count; number++) {
        char command[32];
        char first[32];
        snprintf(command, sizeof command, "GET a%u", number);
        snprintf(first, sizeof first, "%s", hear(say(auditor, command)));
        snprintf(command, sizeof command, "GET b%u", number);
        ASK(auditor, command, first);
    }
}

TEST(through_view_changes_each_request_gets_its_reply_and_no_part_of_a_failed_multi_runs)
{
    for (uint64_t round = 1; round <= 10; round++) {
        uint64_t seed = round;
        rig_reopen((struct rig_options){0});
        struct pair_client clients[CLIENTS];
        unsigned next_number = 0;
        for (size_t i = 0; i < CLIENTS; i++)
            clients[i] = (struct pair_client){.peer = peer_connect(), .number = next_number++};
        for (int step = 0; step < 1500; step++) {
            struct pair_client *client = &clients[random_below(&seed, CLIENTS)];
            uint64_t action = random_below(&seed, 4);
            if (action < 2)
                send_transaction(client);
            else if (action < 3)
                take_replies(client, &next_number);
            else
                disturb(&seed);
        }
        rig.replicates = rig.syncs = rig.has_log_room = true;
        rig_set_service(SERVICE_HEAD);
        for (size_t i = 0; i < CLIENTS; i++) {
            take_replies(&clients[i], &next_number);
            assert_int_equal(clients[i].answered, clients[i].sent * REQUESTS_PER_TRANSACTION);
        }
        expect_equal_pairs(next_number);
    }
    assert_in_range(commit_count, 500, UINT32_MAX);
    assert_in_range(abort_count, 500, UINT32_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(exec_is_one_record_and_its_reply_waits_for_it),
        RIG_TEST(an_exec_that_meets_a_lock_runs_again_whole),
        RIG_TEST(a_refusal_while_queueing_spoils_all_of_it),
        RIG_TEST(multi_and_begin_do_not_nest),
        RIG_TEST(an_endless_multi_is_bounded),
        RIG_TEST(queues_count_towards_the_memory_of_all_connections),
        RIG_TEST(a_command_that_the_engine_stops_takes_the_exec_with_it),
        RIG_TEST(a_replica_runs_a_multi_only_if_it_does_not_write),
        RIG_TEST(watch_catches_every_change_and_nothing_else),
        RIG_TEST(expiry_is_a_change_only_if_it_comes_after_the_watch),
        RIG_TEST(a_watch_is_judged_after_the_lock_holder_ends),
        RIG_TEST(a_watch_that_failed_fails_its_exec),
        RIG_TEST(watches_are_bounded_and_a_repeat_takes_no_room),
        RIG_TEST(
            through_view_changes_each_request_gets_its_reply_and_no_part_of_a_failed_multi_runs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

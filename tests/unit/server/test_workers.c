/* Several workers, whose turns alternate in one thread. Connections go to them in turn. */
#include "tests/unit/server/rig.h"

static void reopen_with_three_workers(struct rig_options options)
{
    options.further_workers = 2;
    rig_reopen(options);
}

TEST(connections_are_limited_in_total)
{
    reopen_with_three_workers((struct rig_options){.max_connections = 4});
    struct peer *peers[4];
    for (size_t i = 0; i < COUNT_OF(peers); i++)
        peers[i] = peer_connect();
    HEARS(peer_connect(), "-ERR <closed>");
    for (size_t i = 0; i < COUNT_OF(peers); i++)
        ASK(peers[i], "PING", "PONG");
    peer_vanish(peers[1]);
    rig_run();
    ASK(peer_connect(), "PING", "PONG");
}

TEST(a_lock_that_one_worker_frees_wakes_another)
{
    reopen_with_three_workers((struct rig_options){0});
    struct peer *first = peer_connect();
    struct peer *holder = peer_connect();
    struct peer *third = peer_connect();
    ASK(holder, "BEGIN; SET a 1", "OK OK");
    ASK(first, "INCR a", "");
    ASK(third, "INCR a", "");
    ASK(holder, "COMMIT", "OK");
    HEARS(first, "2");
    HEARS(third, "3");
}

TEST(a_reply_parked_on_any_worker_is_owed)
{
    reopen_with_three_workers((struct rig_options){0});
    peer_connect();
    struct peer *writer = peer_connect();
    struct peer *reader = peer_connect();
    rig_stall();
    ASK(writer, "SET a 1", "");
    ASK(reader, "GET a", "");
    assert_false(server_is_idle(rig.server));
    rig_replicate();
    HEARS(writer, "OK");
    HEARS(reader, "'1'");
    assert_true(server_is_idle(rig.server));
}

static struct peer *connect_and_stall_in_a_value(size_t sent_size)
{
    static const uint8_t zeros[3 * MIB];
    struct peer *peer = peer_connect();
    peer_send(peer, slice_of_text("*3\r\n$3\r\nSET\r\n$1\r\na\r\n$9000000\r\n"));
    peer_send(peer, slice_of(zeros, sent_size));
    rig_run();
    return peer;
}

TEST(memory_is_limited_in_total_and_an_idle_worker_gives_up_its_hoard)
{
    reopen_with_three_workers((struct rig_options){.client_memory_size = 5 * MIB});
    peer_connect();
    struct peer *hoarder = connect_and_stall_in_a_value(3 * MIB);
    HEARS(hoarder, "");
    struct peer *modest = connect_and_stall_in_a_value(3 * MIB / 2);
    HEARS(hoarder, "<closed>");
    HEARS(modest, "");
}

TEST(connections_that_no_worker_has_started_are_closed_with_the_server)
{
    reopen_with_three_workers((struct rig_options){0});
    peer_connect();
    assert_null(peer_connect()->ready);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(connections_are_limited_in_total),
        RIG_TEST(a_lock_that_one_worker_frees_wakes_another),
        RIG_TEST(a_reply_parked_on_any_worker_is_owed),
        RIG_TEST(memory_is_limited_in_total_and_an_idle_worker_gives_up_its_hoard),
        RIG_TEST(connections_that_no_worker_has_started_are_closed_with_the_server),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

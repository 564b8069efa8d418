/* What clients send to set a connection up and to look around, and waiting for copies. */
#include <stdio.h>

#include "tests/unit/server/rig.h"

#define WELCOME(proto, id)                                                       \
    "'server' 'redis' 'version' '7.2.0' 'proto' " #proto " 'id' " #id " 'mode' " \
    "'standalone' 'role' 'master' 'modules' []"

static void assert_bytes(struct peer *peer, const char *commands, const char *bytes)
{
    say(peer, commands);
    assert_int_equal(peer->replies.size, strlen(bytes));
    assert_memory_equal(peer->replies.data, bytes, strlen(bytes));
    hear(peer);
}

TEST(hello_chooses_the_protocol_for_the_replies_that_follow)
{
    struct peer *peer = peer_connect();
    ASK(peer, "HELLO", "[" WELCOME(2, 1) "]");
    ASK(peer, "HELLO 3 SETNAME me; CLIENT GETNAME", "{" WELCOME(3, 1) "} 'me'");
    assert_bytes(peer, "GET k; INFO cluster",
                 "_\r\n=34\r\ntxt:# Cluster\r\ncluster_enabled:0\r\n\r\n");
    ASK(peer, "HELLO 4; HELLO x; HELLO 2 SETNAME; HELLO 2 SETNAME 'a b'; HELLO",
        "-NOPROTO -ERR -ERR -ERR {" WELCOME(3, 1) "}");
    ASK(peer_connect(), "HELLO 2", "[" WELCOME(2, 2) "]");
}

TEST(a_connection_has_labels_and_one_database)
{
    struct peer *peer = peer_connect();
    ASK(peer, "ECHO 'a b'; SELECT 0; SELECT 1; SELECT x; CLIENT ID; CLIENT GETNAME",
        "'a b' OK -ERR -ERR 1 nil");
    ASK(peer, "CLIENT SETNAME me; CLIENT SETINFO LIB-NAME lib; CLIENT SETINFO lib-ver 1.2",
        "OK OK OK");
    ASK(peer, "CLIENT SETINFO other x; CLIENT SETNAME \"a\\n\"; CLIENT MAINT_NOTIFICATIONS ON",
        "-ERR -ERR -ERR");
    hear(say(peer, "CLIENT INFO"));
    HEARD_HAS(" name=me ");
    HEARD_HAS(" lib-name=lib lib-ver=1.2 ");
    ASK(peer, "CLIENT SETNAME ''; CLIENT GETNAME; CLIENT NO-EVICT on", "OK nil OK");
}

TEST(reset_and_quit_leave_nothing_behind)
{
    struct peer *peer = peer_connect();
    hear(say(peer, "HELLO 3 SETNAME me; DURABILITY durable; BEGIN; SET k v"));
    assert_bytes(peer, "RESET; GET k; CLIENT GETNAME; DURABILITY",
                 "+RESET\r\n$-1\r\n$-1\r\n$10\r\nreplicated\r\n");
    ASK(peer, "MULTI; SET k v; RESET; EXEC", "OK QUEUED RESET -ERR");

    rig_stall();
    ASK(peer, "SET a 1; QUIT; SET b 1", "");
    rig_replicate();
    HEARS(peer, "OK OK <closed>");
    ASK(peer_connect(), "MGET a b", "['1' nil]");
}

TEST(command_describes_the_table)
{
    struct peer *peer = peer_connect();
    hear(say(peer, "COMMAND INFO mset nothing client|id"));
    HEARD_HAS("[['mset' -3 [write] 1 -1 2 [@write] [] [['flags' [RW] 'begin_search' ['type' ");
    HEARD_HAS("] nil ['client|id' 2 [loading stale] 0 0 0 [] [] [] []]]");
    ASK(peer, "COMMAND DOCS ECHO nothing",
        "['echo' ['summary' 'Returns its argument.' 'since' '0.1.0' 'group' 'connection' "
        "'arguments' [['name' 'message' 'type' 'string']]]]");
    ASK(peer, "COMMAND GETKEYS MSET a 1 b 2; COMMAND GETKEYS PING; COMMAND GETKEYS GET",
        "['a' 'b'] -ERR -ERR");
    ASK(peer, "COMMAND LIST FILTERBY PATTERN config*; COMMAND LIST x; COMMAND x",
        "['config' 'config|get'] -ERR -ERR");

    /* The first line of each counts the commands, and the rest is well framed. */
    char count[16];
    snprintf(count, sizeof count, "%s\r\n", hear(say(peer, "COMMAND COUNT")));
    hear(say(peer, "HELLO 3"));
    const char *requests[] = {"COMMAND; PING", "COMMAND DOCS; PING"};
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        assert_memory_equal(say(peer, requests[i])->replies.data + 1, count, strlen(count));
        const char *heard = hear(peer);
        assert_string_equal(heard + strlen(heard) - strlen(" PONG"), " PONG");
    }
}

TEST(info_role_and_config_tell_of_the_node)
{
    struct peer *peer = peer_connect();
    peer_connect();
    ASK(peer, "SET a 1; SET b 1 EX 100; ROLE",
        "OK OK ['master' 0 [['host' '7402' '0'] ['host' '7403' '0']]]");
    hear(say(peer, "INFO"));
    HEARD_HAS("\r\nconnected_clients:2\r\n");
    HEARD_HAS("\r\nloading:0\r\n");
    HEARD_HAS("\r\ntotal_commands_processed:3\r\n");
    HEARD_HAS("\r\nrole:master\r\nconnected_slaves:2\r\n");
    HEARD_HAS("\r\ndb0:keys=2,expires=1,");
    ASK(peer, "INFO nothing; CONFIG GET SAVE append* save; CONFIG GET nothing; CONFIG SET a b",
        "'' ['save' '' 'appendonly' 'yes'] [] -ERR");

    rig_set_position(1);
    rig_set_service(SERVICE_REPLICA);
    ASK(peer, "ROLE", "['slave' 'host' 7401 'connected' 0]");
    hear(say(peer, "INFO replication"));
    HEARD_HAS("role:slave\r\nmaster_host:host\r\nmaster_port:7401\r\nmaster_link_status:up\r\n");

    rig_reopen((struct rig_options){.without_engine = true});
    hear(say(peer_connect(), "INFO"));
    HEARD_HAS("\r\nloading:1\r\n");
}

TEST(wait_counts_the_members_that_have_this_connections_writes)
{
    struct peer *peer = peer_connect();
    rig_stall();
    ASK(peer, "DURABILITY buffered; SET k v; WAIT 0 0", "OK OK 0");
    ASK(peer_connect(), "WAIT 2 0", "2");
    ASK(peer, "WAIT 1 0; WAIT 2 0", "");
    assert_int_equal(rig.standing.wanted_replicated_lsn, engine_applied_lsn(rig.engine));
    rig_pass(3 * REPLY_TIMEOUT_MS);
    HEARS(peer, "");

    /* A member's figure comes with no wake. */
    rig.standing.summary.members[1].applied_lsn = engine_applied_lsn(rig.engine);
    rig_pass(200);
    HEARS(peer, "1");
    rig_replicate();
    HEARS(peer, "2");
}

TEST(wait_honours_its_timeout_and_never_blocks_a_transaction)
{
    struct peer *peer = peer_connect();
    ASK(peer, "WAIT 3 450; WAIT 3 450", "");
    rig_pass(440);
    HEARS(peer, "");
    rig_pass(60);
    HEARS(peer, "2");
    rig_pass(500);
    HEARS(peer, "2");
    ASK(peer, "MULTI; WAIT 3 0; EXEC; BEGIN; WAIT 3 0; ABORT", "OK QUEUED [2] OK 2 OK");
    ASK(peer, "WAIT x 0; WAIT 1 -1; WAIT 1 x; WAITAOF 2 0 0; WAITAOF 0 -1 0",
        "-ERR -ERR -ERR -ERR -ERR");

    peer_vanish(say(peer, "WAIT 3 9223372036854775807"));
    rig_pass(2 * REPLY_TIMEOUT_MS);
    HEARS(peer, "<closed>");
    hear(say(peer_connect(), "INFO clients"));
    HEARD_HAS("blocked_clients:0");

    rig_set_position(1);
    rig_set_service(SERVICE_REPLICA);
    ASK(peer_connect(), "WAIT 0 0; WAITAOF 0 0 0", "-ERR -ERR");
}

TEST(waitaof_waits_for_syncs)
{
    struct peer *peer = peer_connect();
    rig.syncs = false;
    ASK(peer, "SET k v; WAITAOF 0 0 0; WAITAOF 1 0 0; WAITAOF 1 2 0", "OK [0 0]");
    assert_int_equal(rig.standing.wanted_durable_lsn, engine_applied_lsn(rig.engine));
    rig.standing.synced_lsn = engine_applied_lsn(rig.engine);
    rig_wake();
    HEARS(peer, "[1 0]");
    rig_sync();
    HEARS(peer, "[1 2]");
}

TEST(wait_vouches_for_nothing_once_the_head_is_replaced)
{
    struct peer *peer = peer_connect();
    rig_stall();
    ASK(peer, "DURABILITY buffered; SET k v; WAIT 2 0", "OK OK");
    rig.standing.summary.members[1].applied_lsn = rig.standing.summary.members[2].applied_lsn = GIB;
    rig_set_position(2);
    rig_wake();
    HEARS(peer, "");
    rig.standing.demotions++;
    rig_set_service(SERVICE_REPLICA);
    HEARS(peer, "<closed>");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(hello_chooses_the_protocol_for_the_replies_that_follow),
        RIG_TEST(a_connection_has_labels_and_one_database),
        RIG_TEST(reset_and_quit_leave_nothing_behind),
        RIG_TEST(command_describes_the_table),
        RIG_TEST(info_role_and_config_tell_of_the_node),
        RIG_TEST(wait_counts_the_members_that_have_this_connections_writes),
        RIG_TEST(wait_honours_its_timeout_and_never_blocks_a_transaction),
        RIG_TEST(waitaof_waits_for_syncs),
        RIG_TEST(wait_vouches_for_nothing_once_the_head_is_replaced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

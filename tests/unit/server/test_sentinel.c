/* Sentinel's discovery and its notices. */
#include <stdio.h>

#include "node/server/subscriptions.h"
#include "tests/unit/server/rig.h"

#define ASK_FOR_HEAD "SENTINEL get-master-addr-by-name shop"

/* `numbers` are those of the members, head first. This node is n3. */
static void change_view(const char *numbers, bool active)
{
    struct chain_summary *chain = &rig.standing.summary;
    chain->view_id++;
    chain->active = active;
    chain->member_count = strlen(numbers);
    for (size_t i = 0; numbers[i]; i++) {
        chain->members[i].member.id = (uint64_t)(numbers[i] - '0');
        snprintf(chain->members[i].member.client_address, ADDRESS_SIZE, "host:740%c", numbers[i]);
    }
    rig_set_position(strcspn(numbers, "3"));
    if (active)
        rig.standing.active_view_id = chain->view_id;
    rig.standing.lease_end_ns = active ? UINT64_MAX : 0;
    rig_set_service(active ? SERVICE_REPLICA : SERVICE_CHANGING);
}

static void end_lease_after(uint64_t duration_ms)
{
    rig.standing.lease_end_ns = runtime_now_ns(rig.runtime) + duration_ms * NS_PER_MS;
    rig_wake();
}

TEST(any_member_names_the_head_the_replicas_and_the_other_sentinels)
{
    change_view("123", true);
    struct peer *peer = peer_connect();
    ASK(peer, ASK_FOR_HEAD "; SENTINEL MYID",
        "['host' '7401'] '0000000000000000000000000000000000000003'");
    hear(say(peer, "SENTINEL MASTERS"));
    HEARD_HAS("[['name' 'shop' 'ip' 'host' 'port' '7401' ");
    HEARD_HAS(" 'flags' 'master' ");
    HEARD_HAS(" 'num-other-sentinels' '2' ");
    hear(say(peer, "SENTINEL SLAVES shop"));
    HEARD_HAS("[['name' 'host:7402' 'ip' 'host' 'port' '7402' ");
    HEARD_HAS("] ['name' 'host:7403' ");

    hear(say(peer, "HELLO 3"));
    assert_null(strstr(hear(say(peer, "SENTINEL SENTINELS shop")), "7403"));
    HEARD_HAS("'port' '7402' ");
    assert_int_equal(hear(say(peer, "SENTINEL MASTER shop"))[0], '{');
    ASK(peer, "SENTINEL get-master-addr-by-name x; SENTINEL MASTER x; SENTINEL REPLICAS x",
        "nil -ERR -ERR");

    snprintf(rig.standing.summary.members[0].member.client_address, ADDRESS_SIZE, "[fe80::1]:9");
    ASK(peer, ASK_FOR_HEAD, "['fe80::1' '9']");
}

TEST(a_question_during_a_failover_gets_the_new_head)
{
    change_view("23", false);
    struct peer *peer = peer_connect();
    ASK(peer, ASK_FOR_HEAD, "");
    rig_pass(500);
    change_view("23", true);
    HEARS(peer, "['host' '7402']");
}

static void assert_unsure(struct peer *peer)
{
    ASK(peer, ASK_FOR_HEAD "; SENTINEL MASTER shop", "nil -TRYAGAIN");
    assert_non_null(strstr(hear(say(peer, "SENTINEL MASTERS")), "'s_down,master'"));
    assert_non_null(strstr(hear(say(peer, "SENTINEL REPLICAS shop")), "'s_down,slave'"));
    assert_non_null(strstr(hear(say(peer, "SENTINEL SENTINELS shop")), "'flags' 'sentinel'"));
    assert_non_null(strstr(hear(say(peer, "INFO replication")), "role:slave"));
}

TEST(a_node_that_is_cut_off_or_outside_names_no_head)
{
    end_lease_after(0);
    struct peer *peer = peer_connect();
    ASK(peer, ASK_FOR_HEAD, "");
    rig_pass(1200);
    HEARS(peer, "nil");
    assert_unsure(peer);

    rig_set_lease(true);
    ASK(peer, ASK_FOR_HEAD, "['host' '7401']");
    rig_leave_chain();
    assert_unsure(peer_connect());

    rig.standing.summary.member_count = 0;
    ASK(peer_connect(), "SENTINEL MASTERS; SENTINEL REPLICAS shop; SENTINEL SENTINELS shop",
        "[] [] []");
}

TEST(a_node_that_stays_cut_off_sends_its_clients_away_once)
{
    struct peer *reader = peer_connect();
    struct peer *listener = peer_connect();
    hear(say(listener, "SUBSCRIBE +switch-master"));
    rig_pass(3 * REPLY_TIMEOUT_MS);
    end_lease_after(10);
    rig_pass(REPLY_TIMEOUT_MS / 2);
    HEARS(listener, "");
    struct peer *newcomer = peer_connect();
    ASK(reader, "GET k", "");
    rig_pass(2 * REPLY_TIMEOUT_MS);
    HEARS(listener, "<closed>");
    HEARS(reader, "-TRYAGAIN <closed>");
    ASK(newcomer, "PING", "PONG");
}

TEST(a_resp2_subscriber_can_do_little_else)
{
    struct peer *peer = peer_connect();
    ASK(peer, "UNSUBSCRIBE; SUBSCRIBE a b a; PSUBSCRIBE a",
        "['unsubscribe' nil 0] ['subscribe' 'a' 1] ['subscribe' 'b' 2] ['subscribe' 'a' 2] "
        "['psubscribe' 'a' 3]");
    ASK(peer, "GET k; PING; PING x", "-ERR ['pong' ''] ['pong' 'x']");
    ASK(peer, "UNSUBSCRIBE; PUNSUBSCRIBE z a; PING",
        "['unsubscribe' 'b' 2] ['unsubscribe' 'a' 1] ['punsubscribe' 'z' 1] "
        "['punsubscribe' 'a' 0] PONG");
    ASK(peer, "SUBSCRIBE a; RESET; PUBLISH a b", "['subscribe' 'a' 1] RESET -ERR");
    ERROR_SAYS("unsupported");
}

TEST(subscriptions_are_limited)
{
    struct peer *peer = peer_connect();
    struct buffer line = {0};
    buffer_format(&line, "SUBSCRIBE %0*d; SUBSCRIBE", SUBSCRIPTION_SIZE_MAX + 1, 0);
    for (int i = 0; i <= SUBSCRIPTIONS_MAX; i++)
        buffer_format(&line, " %d", i);
    ASK(peer, (const char *)line.data, "-LIMIT -LIMIT");
    ASK(peer, "PING", "PONG");
    buffer_free(&line);
}

TEST(subscribers_hear_of_each_active_view_once)
{
    change_view("123", true);
    struct peer *plain = peer_connect();
    struct peer *modern = peer_connect();
    hear(say(plain, "SUBSCRIBE +switch-master"));
    hear(say(modern, "HELLO 3; PSUBSCRIBE [-+]sdown +slave"));

    change_view("23", false);
    struct peer *late = peer_connect();
    hear(say(late, "SUBSCRIBE +switch-master"));
    HEARS(plain, "");
    change_view("23", true);
    HEARS(plain, "['message' '+switch-master' 'shop host 7401 host 7402']");
    HEARS(late, "['message' '+switch-master' 'shop host 7402 host 7402']");
    HEARS(modern, "<'pmessage' '[-+]sdown' '+sdown' 'master shop host 7401'> "
                  "<'pmessage' '+slave' '+slave' 'slave host:7403 host 7403 @ shop host 7402'>");

    change_view("231", true);
    HEARS(plain, "");
    HEARS(modern, "<'pmessage' '+slave' '+slave' 'slave host:7401 host 7401 @ shop host 7402'>");
    ASK(modern, "GET k; PING", "nil PONG");
}

TEST(a_notice_does_not_overtake_a_reply)
{
    change_view("123", true);
    struct peer *peer = peer_connect();
    hear(say(peer, "HELLO 3; SUBSCRIBE +sdown"));
    rig_set_lease(false);
    ASK(peer, "GET k", "");
    change_view("13", true);
    HEARS(peer, "nil <'message' '+sdown' 'slave host:7402 host 7402 @ shop host 7401'>");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(any_member_names_the_head_the_replicas_and_the_other_sentinels),
        RIG_TEST(a_question_during_a_failover_gets_the_new_head),
        RIG_TEST(a_node_that_is_cut_off_or_outside_names_no_head),
        RIG_TEST(a_node_that_stays_cut_off_sends_its_clients_away_once),
        RIG_TEST(a_resp2_subscriber_can_do_little_else),
        RIG_TEST(subscriptions_are_limited),
        RIG_TEST(subscribers_hear_of_each_active_view_once),
        RIG_TEST(a_notice_does_not_overtake_a_reply),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Seeded pipelines through stalls, lost leases, view changes and new generations. Each request gets
 * its own reply, in order, or the connection closes; and an error always means no effect. */
#include <inttypes.h>
#include <stdio.h>

#include "common/base/random.h"
#include "tests/unit/server/rig.h"

#define CLIENTS 6
#define STEPS 1500
#define SEEDS 40

/* Each has a counter of its own, so its replies follow from the ones before. */
struct counter_client {
    struct peer *peer;
    unsigned key;
    struct buffer kinds; /* of the unanswered requests: Get, Incr, Ping or Bad */
    uint64_t sent_count;
    uint64_t answered_count;
    uint64_t value;
};

static struct counter_client clients[CLIENTS];
static uint64_t seed;
static unsigned next_key;
static unsigned errors_seen;
static unsigned closes_seen;
static unsigned values_seen;

static void reconnect(struct counter_client *client)
{
    buffer_free(&client->kinds);
    *client = (struct counter_client){.peer = peer_connect(), .key = next_key++};
}

static void send_pipeline(struct counter_client *client)
{
    struct buffer bytes = {0};
    for (uint64_t left = 1 + random_below(&seed, 12); left; left--) {
        char kind = (client->key % 2 ? "GGIPB" : "GGGPB")[random_below(&seed, 5)];
        if (kind == 'P')
            buffer_format(&bytes, "PING %" PRIu64 "\n", client->sent_count);
        else
            buffer_format(&bytes, "%s k%u\n",
                          kind == 'G'   ? "GET"
                          : kind == 'I' ? "INCR"
                                        : "BAD",
                          client->key);
        append_u8(&client->kinds, (uint8_t)kind);
        client->sent_count++;
    }
    peer_send(client->peer, buffer_slice(&bytes));
    buffer_free(&bytes);
}

static void check_reply(struct counter_client *client, const char *reply)
{
    assert_true(client->kinds.size > 0);
    uint8_t kind = client->kinds.data[0];
    buffer_consume(&client->kinds, 1);
    uint64_t number = client->answered_count++;
    if ((kind == 'G' || kind == 'I') && strcmp(reply, "-TRYAGAIN") == 0) {
        errors_seen++;
        return;
    }
    char expected[32] = "-ERR";
    if (kind == 'P')
        snprintf(expected, sizeof expected, "'%" PRIu64 "'", number);
    else if (kind == 'I')
        snprintf(expected, sizeof expected, "%" PRIu64, ++client->value);
    else if (kind == 'G')
        snprintf(expected, sizeof expected, client->value ? "'%" PRIu64 "'" : "nil", client->value);
    values_seen += kind == 'G' && client->value;
    assert_string_equal(reply, expected);
}

static void take_replies(struct counter_client *client)
{
    char *replies = strdup(hear(client->peer));
    char *rest = NULL;
    for (char *reply = strtok_r(replies, " ", &rest); reply; reply = strtok_r(NULL, " ", &rest)) {
        if (strcmp(reply, "<closed>") == 0) {
            closes_seen++;
            reconnect(client);
        } else {
            check_reply(client, reply);
        }
    }
    free(replies);
}

static void disturb(void)
{
    switch (random_below(&seed, 12)) {
    case 0:
        rig.replicates = rig.syncs = !rig.replicates;
        break;
    case 1:
        rig_set_lease(random_below(&seed, 2));
        break;
    case 2:
        rig_set_service(rig.leads ? SERVICE_CHANGING : SERVICE_HEAD);
        break;
    case 3:
        rig.has_log_room = random_below(&seed, 3);
        break;
    case 4:
        if (random_below(&seed, 5) == 0)
            rig_leave_chain();
        break;
    default:
        rig_pass(random_below(&seed, REPLY_TIMEOUT_MS / 2));
    }
}

static void drain(void)
{
    rig.replicates = rig.syncs = rig.has_log_room = true;
    rig_set_service(SERVICE_HEAD);
    rig_set_lease(true);
    for (size_t i = 0; i < CLIENTS; i++) {
        peer_set_window(clients[i].peer, SIZE_MAX);
        take_replies(&clients[i]);
        assert_int_equal(clients[i].kinds.size, 0);
        buffer_free(&clients[i].kinds);
    }
    assert_true(server_is_idle(rig.server));
}

TEST(every_request_gets_its_own_reply_or_a_close)
{
    for (uint64_t round = 1; round <= SEEDS; round++) {
        seed = round;
        rig_reopen((struct rig_options){0});
        for (size_t i = 0; i < CLIENTS; i++)
            reconnect(&clients[i]);
        for (int step = 0; step < STEPS; step++) {
            struct counter_client *client = &clients[random_below(&seed, CLIENTS)];
            uint64_t action = random_below(&seed, 8);
            if (action < 3)
                send_pipeline(client);
            else if (action < 5)
                take_replies(client);
            else if (action < 6)
                peer_set_window(client->peer, random_below(&seed, 200));
            else
                disturb();
        }
        drain();
    }
    assert_in_range(errors_seen, 100, UINT32_MAX);
    assert_in_range(closes_seen, 100, UINT32_MAX);
    assert_in_range(values_seen, 100, UINT32_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(every_request_gets_its_own_reply_or_a_close),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

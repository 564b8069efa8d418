/* The machinery that changes views is redundant too: three ZooKeeper servers, two coordinators. */
#include <netinet/in.h>
#include <signal.h>
#include <unistd.h>

#include "tests/cluster/site.h"

#define HOST "127.0.0.1"

static bool leads(const struct site *site, unsigned number)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(site_server_port(site, number)),
                                  .sin_addr = {htonl(INADDR_LOOPBACK)}};
    char reply[1024] = "";
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_true(probe >= 0);
    setsockopt(probe, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 2},
               sizeof(struct timeval));
    if (connect(probe, (struct sockaddr *)&address, sizeof address) == 0 &&
        send(probe, "srvr", 4, MSG_NOSIGNAL) == 4)
        recv(probe, reply, sizeof reply - 1, MSG_WAITALL);
    close(probe);
    return strstr(reply, "Mode: leader") != NULL;
}

static unsigned await_leader(const struct site *site)
{
    unsigned number = 0;
    AWAIT(leads(site, number = number % SITE_SERVERS_MAX + 1));
    return number;
}

static void the_chain_outlives_the_leader_a_coordinator_and_its_head(struct cluster *cluster)
{
    struct site site = {.cluster = cluster};
    site_start_zookeeper(&site, HOST, SITE_SERVERS_MAX);
    struct process first = site_start_coordinator(&site, "first-coordinator");
    for (unsigned number = 1; number <= SITE_NODE_COUNT; number++)
        site_start_node(&site, number, HOST);
    site_await_chain(&site, "n1 > n2 > n3");
    struct process second = site_start_coordinator(&site, "second-coordinator");
    site_await_service(&site, true);

    /* With both coordinators at work, one request still makes one view. */
    uint64_t view_id = site.picture.view_id;
    assert_int_equal(
        cluster_execute(cluster, WORDS("catena", "handoff", "--connect", site.addresses)), 0);
    site_await_chain(&site, "n2 > n3 > n1");
    assert_int_equal(site.picture.view_id, view_id + 1);

    site_stop(&site.servers[await_leader(&site)], SIGKILL);
    site_stop(&first, SIGKILL);
    site_await_service(&site, true);
    await_leader(&site);
    site_await_chain(&site, "n2 > n3 > n1");
    assert_int_equal(site.picture.view_id, view_id + 1);

    site_stop(&site.nodes[2], SIGKILL);
    site_await_chain(&site, "n3 > n1");
    site_await_service(&site, false);
    site_start_node(&site, 2, HOST);
    site_await_chain(&site, "n3 > n1 > n2");
    site_stop(&second, SIGTERM);
    site_finish(&site);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(the_chain_outlives_the_leader_a_coordinator_and_its_head),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

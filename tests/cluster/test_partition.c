/* Partitions made by the kernel. Each node has a network namespace, on a bridge in the test's own,
 * where ZooKeeper, the coordinator and the clients are. The namespaces have no names and no route
 * out, so they clash with nothing, and vanish with their processes however the test ends. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/cluster/namespace.h"
#include "tests/cluster/site.h"

#define SUBNET "192.0.2."
#define HUB 0
#define HUB_HOST SUBNET "254"

struct network_site {
    struct site site;
    int namespaces[SITE_NODE_COUNT + 1]; /* the hub's, then the nodes' */
    struct process coordinator;
};

static int make_namespace(void)
{
    assert_int_equal(unshare(CLONE_NEWNET), 0);
    int namespace = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
    assert_true(namespace >= 0);
    return namespace;
}

/* This thread moves, with the processes that it starts. The clients' threads stay at the hub. */
static void enter(const struct network_site *network, unsigned number)
{
    assert_int_equal(setns(network->namespaces[number], CLONE_NEWNET), 0);
}

static void run_in(const struct network_site *network, unsigned number, const char *commands)
{
    const char *script =
        cluster_text(network->site.cluster, "PATH=$PATH:/usr/sbin:/sbin; %s", commands);
    pid_t pid;
    int status;
    enter(network, number);
    assert_int_equal(
        posix_spawn(&pid, "/bin/sh", NULL, NULL, (char **)WORDS("sh", "-ec", script), environ), 0);
    enter(network, HUB);
    assert_int_equal(waitpid(pid, &status, 0), pid);
    assert_int_equal(status, 0);
}

static void add_node(struct network_site *network, unsigned number)
{
    struct cluster *cluster = network->site.cluster;
    const char *host = cluster_text(cluster, SUBNET "%u", number);
    network->namespaces[number] = make_namespace();
    run_in(network, HUB,
           cluster_text(cluster,
                        "ip link add name port%u up master hub type veth"
                        " peer name eth0 netns /proc/%d/fd/%d",
                        number, getpid(), network->namespaces[number]));
    run_in(network, number,
           cluster_text(cluster,
                        "ip link set dev lo up; ip address add %s/24 dev eth0;"
                        "ip link set dev eth0 up; nft add table ip wall;"
                        "nft add chain ip wall incoming '{ type filter hook input priority 0; }'",
                        host));
    enter(network, number);
    site_start_node(&network->site, number, host);
    enter(network, HUB);
}

/* The bridge gets a hardware address, as it would otherwise borrow one that may change. */
static void set_up(struct network_site *network, struct cluster *cluster)
{
    *network = (struct network_site){.site.cluster = cluster, .namespaces[HUB] = make_namespace()};
    run_in(network, HUB,
           "ip link set dev lo up; ip link add name hub address 02:00:00:00:00:01 up type bridge;"
           "ip address add " HUB_HOST "/24 dev hub");
    site_start_zookeeper(&network->site, HUB_HOST, 1);
    network->coordinator = site_start_coordinator(&network->site, "coordinator");
    for (unsigned number = 1; number <= SITE_NODE_COUNT; number++)
        add_node(network, number);
    site_await_chain(&network->site, "n1 > n2 > n3");
    site_await_service(&network->site, true);
}

static void finish(struct network_site *network)
{
    site_stop(&network->coordinator, SIGTERM);
    site_finish(&network->site);
    for (size_t i = 0; i < COUNT_OF(network->namespaces); i++)
        close(network->namespaces[i]);
}

/* Packets are dropped as they arrive, so that the sender gets no error. */
static void deafen(const struct network_site *network, unsigned number, const char *packets)
{
    run_in(network, number,
           cluster_text(network->site.cluster, "nft add rule ip wall incoming %s drop", packets));
}

static void mend(const struct network_site *network, unsigned number)
{
    run_in(network, number, "nft flush chain ip wall incoming");
}

static void put(struct network_site *network, const char *value)
{
    const char *const *words =
        WORDS("catena", "put", "key", value, "--connect", network->site.addresses);
    assert_int_equal(cluster_execute(network->site.cluster, words), 0);
}

/* The node cannot learn that it was dropped, so only its lease keeps it from answering. */
static void assert_serves_no_old_value(struct network_site *network, unsigned number)
{
    struct cluster *cluster = network->site.cluster;
    const char *options = cluster_text(cluster, "read_from=" SUBNET "%u:%u timeout_ms=500", number,
                                       cluster->sandbox.port + number);
    catena *db;
    catena_slice value;
    put(network, "new");
    AWAIT(catena_connect(network->site.addresses, options, &db) == CATENA_OK);
    assert_int_equal(catena_db_get(db, catena_text("key"), &value), CATENA_UNAVAILABLE);
    catena_close(db);
}

/* From the other nodes and from ZooKeeper, but not from clients. */
static void isolate_and_mend(struct network_site *network, unsigned number, const char *survivors)
{
    struct site *site = &network->site;
    put(network, "old");
    deafen(network, number,
           cluster_text(site->cluster, "tcp dport != %u", site->cluster->sandbox.port + number));
    site_await_chain(site, survivors);
    assert_serves_no_old_value(network, number);
    site_await_service(site, false);
    mend(network, number);
    site_await_chain(site, cluster_text(site->cluster, "%s > n%u", survivors, number));
    site_await_service(site, true);
}

static void an_isolated_member_is_dropped_and_serves_no_old_value(struct cluster *cluster)
{
    struct network_site network;
    set_up(&network, cluster);
    isolate_and_mend(&network, 1, "n2 > n3"); /* the head */
    isolate_and_mend(&network, 3, "n2 > n1"); /* the middle */
    isolate_and_mend(&network, 3, "n2 > n1"); /* the tail */
    finish(&network);
}

/* For longer than a wrong join and the drop after it would take. */
static void assert_view_holds(struct site *site, const char *chain)
{
    site_await_chain(site, chain);
    uint64_t view_id = site->picture.view_id;
    for (uint64_t end_ms = monotonic_ms() + 2 * SITE_FAILURE_TIMEOUT_MS; monotonic_ms() < end_ms;)
        site_await_service(site, false);
    site_await_chain(site, chain);
    assert_int_equal(site->picture.view_id, view_id);
}

static void a_cut_link_costs_one_member_and_the_view_does_not_flap(struct cluster *cluster)
{
    struct network_site network;
    struct site *site = &network.site;
    set_up(&network, cluster);

    /* Both directions, between the head and the middle. */
    deafen(&network, 1, "ip saddr " SUBNET "2");
    deafen(&network, 2, "ip saddr " SUBNET "1");
    assert_view_holds(site, "n1 > n3");
    mend(&network, 1);
    mend(&network, 2);
    site_await_chain(site, "n1 > n3 > n2");

    /* One direction: that in which the tail acknowledges to the head. */
    deafen(&network, 1, "ip saddr " SUBNET "2");
    assert_view_holds(site, "n1 > n3");
    mend(&network, 1);
    site_await_chain(site, "n1 > n3 > n2");

    /* The head's cable, so that its clients hear nothing either. */
    run_in(&network, HUB, "ip link set dev port1 down");
    site_await_chain(site, "n3 > n2");
    site_await_service(site, false);
    run_in(&network, HUB, "ip link set dev port1 up");
    site_await_chain(site, "n3 > n2 > n1");
    finish(&network);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(an_isolated_member_is_dropped_and_serves_no_old_value),
        CLUSTER_TEST(a_cut_link_costs_one_member_and_the_view_does_not_flap),
    };
    return cmocka_run_group_tests(tests, namespace_enter, NULL);
}

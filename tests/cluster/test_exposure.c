/* Where a node will listen without credentials. This runs in a network namespace of its own. */
#include <signal.h>
#include <unistd.h>

#include "tests/cluster/namespace.h"
#include "tests/cluster/secured.h"
#include "tests/cluster/usage.h"

static const char *const *catenad(struct cluster *cluster, const char *const *flags)
{
    static const char *words[16] = {"catenad", "--queue-size=192m", "--data-dir"};
    size_t count = 3;
    words[count++] = cluster_file(cluster, "data");
    words[count++] = cluster_text(cluster, "--port=%u", cluster->sandbox.port + 1);
    while ((words[count++] = *flags++)) {
    }
    return words;
}

static void assert_refused(struct cluster *cluster, const char *const *flags, const char *lack)
{
    assert_int_equal(cluster_execute(cluster, catenad(cluster, flags)), 1);
    assert_contains(cluster->errors, lack);
    assert_contains(cluster->errors, "allow_unauthenticated");
    assert_int_not_equal(access(cluster_file(cluster, "data"), F_OK), 0);
}

static bool answers(struct cluster *cluster, const char *host)
{
    const char *address = cluster_text(cluster, "%s:%u", host, cluster->sandbox.port + 1);
    return cluster_execute(cluster, WORDS("catena", "status", "--connect", address)) == 0 ||
           strstr(cluster->errors, "password");
}

/* Only a node that listens on every address answers at the second loopback address too. */
static void assert_listens(struct cluster *cluster, const char *const *flags, bool everywhere)
{
    struct process node = cluster_spawn(cluster, "node", catenad(cluster, flags));
    AWAIT(answers(cluster, "127.0.0.1"));
    assert_int_equal(answers(cluster, "127.0.0.2"), everywhere);
    process_signal(&node, SIGINT);
    assert_true(process_await_end(&node, CLUSTER_PATIENCE_MS));
}

static void the_client_port_needs_a_password_beyond_loopback(struct cluster *cluster)
{
    assert_refused(cluster, WORDS("--host=0.0.0.0"), "with no password");
    assert_refused(cluster, WORDS("--host=::"), "with no password");
    assert_refused(cluster, WORDS("--host=192.0.2.1", "--admin-password=x"), "with no password");

    assert_listens(cluster, WORDS("--name=default"), false);
    assert_listens(cluster, WORDS("--host=0.0.0.0", "--advertise-host=127.0.0.1", "--password=x"),
                   true);
    assert_false(sandbox_logs_have(&cluster->sandbox, "port-unprotected"));
    assert_listens(cluster,
                   WORDS("--host=0.0.0.0", "--advertise-host=127.0.0.1", "--allow-unauthenticated"),
                   true);
    assert_true(sandbox_logs_have(&cluster->sandbox, "port-unprotected"));
}

static void the_chain_port_needs_a_secret_beyond_loopback(struct cluster *cluster)
{
    const char *zookeeper = cluster_text(cluster, "--zookeeper=%s", cluster_address(cluster, 0));
    assert_refused(cluster, WORDS(zookeeper, "--host=0.0.0.0", "--password=x"),
                   "with no chain_secret");
    assert_refused(cluster, WORDS(zookeeper, "--chain-host=0.0.0.0"), "with no chain_secret");
    assert_listens(cluster,
                   WORDS(zookeeper, "--chain-host=0.0.0.0", "--chain-secret=" SECURED_CHAIN_SECRET),
                   false);
}

static void catena_open_keeps_the_same_rule(struct cluster *cluster)
{
    char cause[400];
    catena *db;
    const char *data = cluster_file(cluster, "data");
    const char *options =
        cluster_text(cluster, "queue_size=192m host=0.0.0.0 port=%u", cluster->sandbox.port + 1);
    assert_int_equal(catena_open_with_cause(data, options, &db, cause, sizeof cause),
                     CATENA_INVALID);
    assert_contains(cause, "with no password");
    assert_ok(catena_open(data, cluster_text(cluster, "%s password=x", options), &db));
    assert_true(answers(cluster, "127.0.0.2"));
    catena_close(db);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(the_client_port_needs_a_password_beyond_loopback),
        CLUSTER_TEST(the_chain_port_needs_a_secret_beyond_loopback),
        CLUSTER_TEST(catena_open_keeps_the_same_rule),
    };
    return cmocka_run_group_tests(tests, namespace_enter, NULL);
}

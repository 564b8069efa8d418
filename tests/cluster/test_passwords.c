/* Passwords, from the settings to the library and the command line. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/cli/local/files.h"
#include "tests/cluster/cluster.h"

/* Every secret here has this in it. */
#define MARK "s3cr3t"

static const char *write_file(struct cluster *cluster, const char *name, const char *contents)
{
    struct error error;
    assert_true(files_replace(cluster->sandbox.directory, name, slice_of_text(contents), &error));
    return cluster_text(cluster, "%s/%s", cluster->sandbox.directory, name);
}

static catena_status try_put(catena *db)
{
    return catena_db_put(db, catena_text("k"), catena_text("v"));
}

static catena_status read_key(catena_txn *txn, void *context)
{
    (void)context;
    catena_slice value;
    return catena_get(txn, catena_text("k"), &value);
}

/* With this timeout, a library that kept trying would outlast the test. */
static void assert_denied(struct cluster *cluster, const char *options, const char *reason)
{
    char cause[400];
    catena *db;
    assert_int_equal(
        catena_connect_with_cause(cluster_addresses(cluster),
                                  cluster_text(cluster, "timeout_ms=4000000000 %s", options), &db,
                                  cause, sizeof cause),
        CATENA_DENIED);
    assert_contains(cause, reason);
    assert_null(strstr(cause, MARK));
}

static int try_with(struct cluster *cluster, const char *password, const char *const *words)
{
    const char *variable = cluster_text(cluster, "CATENA_PASSWORD=%s", password);
    return cluster_execute(cluster,
                           WORDS("/usr/bin/env", variable, cluster_built(cluster, "bin/catena"),
                                 "--connect", cluster_addresses(cluster), words[0], words[1]));
}

static void check_refusals(struct cluster *cluster, catena *reader)
{
    assert_denied(cluster, "", "needs a password");
    assert_denied(cluster, "password=" MARK, "refused the password");
    assert_int_equal(catena_run(reader, read_key, NULL), CATENA_OK);
    assert_int_equal(try_put(reader), CATENA_DENIED);

    assert_int_equal(try_with(cluster, "", WORDS("status")), 1);
    assert_contains(cluster->errors, "CATENA_PASSWORD");
    assert_int_equal(try_with(cluster, MARK, WORDS("get", "k")), 1);
    assert_contains(cluster->errors, "refused the password");
    assert_int_equal(try_with(cluster, "read-" MARK, WORDS("get", "k")), 0);
    assert_int_equal(try_with(cluster, "read-" MARK, WORDS("del", "k")), 1);
    assert_int_equal(try_with(cluster, "it's " MARK, WORDS("handoff")), 1);
    assert_contains(cluster->errors, "administrator's password");
}

static void each_password_allows_the_same_before_and_after_a_failover(struct cluster *cluster)
{
    const char *path = write_file(cluster, "password", "\xef\xbb\xbfit's " MARK "\r\n");
    cluster_up(cluster, 3,
               cluster_text(cluster,
                            "password_file=%s read_password=read-" MARK
                            " admin_password=admin-" MARK,
                            path));
    catena *writer = cluster_connect(cluster, "password='it''s " MARK "'");
    catena *reader = cluster_connect(cluster, "password=read-" MARK " read_from=replica");
    assert_int_equal(try_put(writer), CATENA_OK);
    check_refusals(cluster, reader);
    CATENA(cluster, "drill", "kill-tail", "--yes");

    /* A pause, so that the library must ask the others on side connections. */
    cluster_signal(cluster, "n1", SIGSTOP);
    assert_int_equal(try_put(writer), CATENA_OK);
    CATENA(cluster, "node", "kill", "n1");
    cluster_await_chain(cluster, "n2 n3");
    check_refusals(cluster, reader);

    assert_int_equal(cluster_execute(cluster, WORDS("catena", "get", "k", "--password-file", path,
                                                    "--connect", cluster_address(cluster, 3))),
                     0);
    assert_contains(CATENA(cluster, "verify"), "agree");
    cluster->input = slice_of_text("CONFIG GET *\nINFO\nCHAIN STATUS\nCLIENT INFO\n");
    assert_contains(CATENA(cluster, "shell"), "\"password_file\"");
    assert_null(strstr(cluster->output, MARK));
    assert_false(sandbox_logs_have(&cluster->sandbox, MARK));
}

static struct process start_store(struct cluster *cluster, const char *password_flag)
{
    const char *admin_password = "admin-" MARK;
    struct process store = cluster_spawn(
        cluster, "store",
        WORDS("catenad", "--port", cluster_text(cluster, "%u", cluster->sandbox.port + 1),
              password_flag, "--admin-password", admin_password, "--queue-size", "192m"));
    AWAIT(try_with(cluster, admin_password, WORDS("persist")) == 0);
    return store;
}

static void stop_store(struct process *store)
{
    process_signal(store, SIGINT);
    assert_true(process_await_end(store, CLUSTER_PATIENCE_MS));
}

static void a_flag_is_wiped_and_a_changed_password_ends_calls_at_once(struct cluster *cluster)
{
    struct process store = start_store(cluster, "--password=old-" MARK);
    char arguments[2 * PATH_MAX];
    FILE *file = fopen(cluster_text(cluster, "/proc/%d/cmdline", store.pid), "r");
    assert_non_null(file);
    size_t size = fread(arguments, 1, sizeof arguments, file);
    fclose(file);
    assert_non_null(memmem(arguments, size, "--password=", strlen("--password=")));
    assert_null(memmem(arguments, size, MARK, strlen(MARK)));

    catena *db = cluster_connect(cluster, "timeout_ms=4000000000 password=old-" MARK);
    assert_int_equal(try_put(db), CATENA_OK);
    stop_store(&store);
    store = start_store(cluster, "--password=new-" MARK);
    assert_int_equal(catena_run(db, read_key, NULL), CATENA_DENIED);
    assert_int_equal(try_put(db), CATENA_DENIED);

    stop_store(&store);
    store = start_store(cluster, "--password=old-" MARK);
    assert_int_equal(try_put(db), CATENA_OK);
    stop_store(&store);
}

static void an_embedded_node_asks_only_the_network_for_its_password(struct cluster *cluster)
{
    const char *options =
        cluster_text(cluster, "port=%u queue_size=192m password_file=%s", cluster->sandbox.port + 1,
                     write_file(cluster, "file", MARK));
    catena *db;
    assert_int_equal(catena_open(cluster->directory, options, &db), CATENA_OK);
    assert_int_equal(try_put(db), CATENA_OK);
    assert_int_equal(catena_run(db, read_key, NULL), CATENA_OK);
    assert_denied(cluster, "", "needs a password");
    assert_int_equal(try_with(cluster, MARK, WORDS("get", "k")), 0);
    catena_close(db);
}

static void assert_bad_start(struct cluster *cluster, const char *flag, const char *other_flag,
                             const char *reason)
{
    const char *data = cluster_text(cluster, "--data-dir=%s/data", cluster->sandbox.directory);
    const char *port = cluster_text(cluster, "--port=%u", cluster->sandbox.port + 1);
    assert_int_equal(cluster_execute(cluster, WORDS("catenad", data, port, flag, other_flag)), 2);
    assert_contains(cluster->errors, reason);
    assert_null(strstr(cluster->errors, MARK));
}

static const char *flag_for_file(struct cluster *cluster, const char *flag, const char *contents)
{
    return cluster_text(cluster, "%s=%s", flag, write_file(cluster, "file", contents));
}

static void mistakes_in_passwords_stop_a_node_and_are_not_quoted(struct cluster *cluster)
{
    assert_bad_start(cluster, "--read-password=" MARK, NULL, "nobody could write");
    assert_bad_start(cluster, "--read-password=" MARK, "--password=" MARK, "must differ");
    assert_bad_start(cluster, flag_for_file(cluster, "--password-file", MARK), "--password=x",
                     "not both");
    assert_bad_start(cluster, flag_for_file(cluster, "--password-file", "\n"), NULL, "one line");
    assert_bad_start(cluster, flag_for_file(cluster, "--password-file", MARK "\n" MARK), NULL,
                     "one line");
    assert_bad_start(cluster, flag_for_file(cluster, "--config", "password = 'a'" MARK), NULL,
                     "after the closing quote");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(each_password_allows_the_same_before_and_after_a_failover),
        CLUSTER_TEST(a_flag_is_wiped_and_a_changed_password_ends_calls_at_once),
        CLUSTER_TEST(an_embedded_node_asks_only_the_network_for_its_password),
        CLUSTER_TEST(mistakes_in_passwords_stop_a_node_and_are_not_quoted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The parts of a local cluster that need no Catena process. */
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/local/files.h"
#include "client/cli/local/services.h"
#include "common/settings/text_file.h"
#include "tests/cluster/sandbox.h"
#include "tests/support/cmocka.h"

static struct sandbox sandbox;
static struct error error;

static struct process start_sleeper(char pid_path[PATH_MAX])
{
    char log[PATH_MAX];
    struct process process;
    struct process_plan plan = {(const char *[]){"sleep", "600", NULL}, sandbox.directory,
                                files_path(log, "%s/sleeper.log", sandbox.directory),
                                files_path(pid_path, "%s/sleeper.pid", sandbox.directory), NULL};
    assert_true(process_start(&plan, &process, &error));
    return process;
}

TEST(a_process_is_found_until_it_ends_even_as_a_zombie)
{
    char pid_path[PATH_MAX];
    struct process started = start_sleeper(pid_path);
    struct process found;
    assert_true(process_find(pid_path, &found));
    assert_int_equal(found.pid, started.pid);
    assert_false(process_await_end(&found, 0));

    siginfo_t end;
    process_signal(&found, SIGTERM);
    assert_int_equal(waitid(P_PID, (id_t)found.pid, &end, WEXITED | WNOWAIT), 0);
    assert_false(process_find(pid_path, &found));
    assert_int_equal(WTERMSIG(found.wait_status), SIGTERM);
}

TEST(a_copied_pid_file_or_a_reused_id_leads_nowhere)
{
    char pid_path[PATH_MAX];
    char copy_path[PATH_MAX];
    struct process sleeper = start_sleeper(pid_path);
    struct process found;
    struct buffer text = {0};
    assert_true(text_file_read(pid_path, &text, &error));
    assert_true(files_replace(sandbox.directory, "copy.pid", buffer_slice(&text), &error));
    assert_false(process_find(files_path(copy_path, "%s/copy.pid", sandbox.directory), &found));

    FILE *file = fopen(pid_path, "w");
    assert_non_null(file);
    fprintf(file, "%d%s", 1, strchr((char *)text.data, '\n'));
    fclose(file);
    bool found_stranger = process_find(pid_path, &found);
    unlink(pid_path);
    process_signal(&sleeper, SIGKILL);
    assert_true(process_await_end(&sleeper, 60000));
    assert_false(found_stranger);
    buffer_free(&text);
}

TEST(settings_go_to_the_programs_that_have_them_and_are_stored)
{
    char directory[PATH_MAX];
    struct local_cluster cluster;
    assert_false(local_load(files_path(directory, "%s/a/b", sandbox.directory), &cluster, &error));
    assert_int_equal(error.kind, ERROR_NOT_FOUND);
    assert_true(local_set(&cluster, "failure-timeout-ms=2s", &error));
    assert_true(local_set(&cluster, "min_replicas=3", &error));
    assert_true(local_set(&cluster, "admission=strict", &error));
    assert_false(local_set(&cluster, "port=1", &error));
    assert_false(local_set(&cluster, "admission", &error));
    assert_false(local_set(&cluster, "min_replica=1", &error));
    assert_non_null(strstr(error.text, "'min_replicas'"));
    assert_true(local_save(&cluster, &error));

    assert_true(local_load(directory, &cluster, &error));
    assert_int_equal(cluster.node_settings.node.failure_timeout_ms, 2000);
    assert_int_equal(cluster.coordinator_settings.failure_timeout_ms, 2000);
    assert_int_equal(cluster.coordinator_settings.min_replicas, 3);
    assert_int_equal(cluster.node_settings.node.engine.admission, ADMISSION_STRICT);
}

TEST(nodes_get_ports_by_their_names)
{
    char directory[PATH_MAX];
    char address[ADDRESS_SIZE];
    struct local_cluster cluster;
    assert_false(local_load(files_path(directory, "%s/c", sandbox.directory), &cluster, &error));
    assert_true(local_save(&cluster, &error));
    assert_true(local_enlist(&cluster, "n7", &error) && local_enlist(&cluster, "spare", &error));
    static const char *const refused[] = {"n0",   "n07",  "n24",       "n25",
                                          "logs", "../x", "node.conf", ""};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(local_enlist(&cluster, refused[i], &error));

    assert_true(local_load(directory, &cluster, &error));
    assert_int_equal(cluster.node_count, 2);
    local_node_address(&cluster, local_find_node(&cluster, "n7"), address);
    assert_string_equal(address, "127.0.0.1:7407");
    assert_true(local_delist(&cluster, "n7", &error));
    local_node_address(&cluster, &cluster.nodes[0], address);
    assert_string_equal(address, "127.0.0.1:7424");

    char data[PATH_MAX];
    assert_true(
        files_replace(files_path(data, "%s/spare", directory), "pages", slice_of("x", 1), &error));
    assert_false(local_wipe(&cluster, "..", &error));
    assert_true(local_wipe(&cluster, "spare", &error));
    assert_int_equal(rmdir(data), 0);
}

static const struct node_settings *finish(const char *options)
{
    static struct daemon_settings settings;
    settings_init(&daemon_settings_table, &settings);
    bool valid = settings_read_options(&daemon_settings_table, &settings, options, &error) &&
                 daemon_settings_finish(&settings, &error);
    return valid ? &settings.node : NULL;
}

TEST(a_nodes_addresses_follow_from_its_settings)
{
    const struct node_settings *node = finish(NULL);
    assert_non_null(node);
    assert_string_equal(node->server.listen_address, "127.0.0.1:7401");
    assert_string_equal(node->chain_address, "127.0.0.1:7451");
    assert_int_equal(node->server.max_connections, CONNECTIONS_MAX);
    assert_int_equal(node->server.transaction_idle_ms, TRANSACTION_IDLE_MS);

    assert_non_null(finish("host=:: port=10 advertise_host=db1 advertise_port=11"));
    assert_string_equal(node->server.listen_address, "[::]:10");
    assert_string_equal(node->client_address, "db1:11");
    assert_string_equal(node->chain_listen_address, "[::]:60");
    assert_string_equal(node->chain_address, "db1:60");

    assert_null(finish("host=db1:7401"));
    assert_null(finish("port=10 chain_port=10"));
    assert_null(finish("port=65535 zookeeper=db1:2181"));
    assert_null(finish("zookeeper=db1:2181,db2"));
    assert_null(finish("chain=a/b"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_process_is_found_until_it_ends_even_as_a_zombie),
        cmocka_unit_test(a_copied_pid_file_or_a_reused_id_leads_nowhere),
        cmocka_unit_test(settings_go_to_the_programs_that_have_them_and_are_stored),
        cmocka_unit_test(nodes_get_ports_by_their_names),
        cmocka_unit_test(a_nodes_addresses_follow_from_its_settings),
    };
    sandbox_open(&sandbox);
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    sandbox_close(&sandbox, failures == 0);
    return failures;
}

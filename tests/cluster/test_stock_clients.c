/* Redis's own tools and three stock libraries, with no options but an address and a password. Run
 * from the top of the repository.
 *
 * The libraries are driven by the scripts in tests/clients, whose arguments are:
 *
 *   direct PORT PASSWORD          uses the head, at PORT + 1
 *   sentinel PORT PASSWORD FILE   writes keys, says "writing", goes on until FILE exists and for a
 *                                 little longer, and checks that every acknowledged one is there */
#include <stdio.h>
#include <stdlib.h>

#include "client/cli/local/files.h"
#include "client/cli/request.h"
#include "common/settings/text_file.h"
#include "tests/cluster/console.h"

#define ENV "/usr/bin/env"

static const char *const libraries[] = {"redis-py", "ioredis", "node-redis"};

static const char *port_of(struct cluster *cluster, unsigned number)
{
    return cluster_text(cluster, "%u", cluster->sandbox.port + number);
}

static const char *succeed(struct cluster *cluster, const char *const *words)
{
    if (cluster_execute(cluster, words) != 0)
        fail_msg("%s failed: %s%s", words[1], cluster->output, cluster->errors);
    return cluster->output;
}

#define REDIS_CLI(cluster, number, ...) \
    succeed(cluster, WORDS(ENV, "redis-cli", "-p", port_of(cluster, number), __VA_ARGS__))

struct script_line {
    const char *words[10];
};

static struct script_line script_for(struct cluster *cluster, const char *library, const char *mode,
                                     const char *password)
{
    char scripts[PATH_MAX];
    assert_non_null(realpath("tests/clients", scripts));
    const char *packages = cluster_built(cluster, "node-clients");
    const char *port = port_of(cluster, 0);
    const char *stop_path = cluster_text(cluster, "%s/stop", cluster->sandbox.directory);
    if (strcmp(library, "redis-py") == 0)
        return (struct script_line){{"/usr/bin/python3",
                                     cluster_text(cluster, "%s/python_client.py", scripts), mode,
                                     port, password, stop_path}};
    return (struct script_line){{ENV, cluster_text(cluster, "NODE_PATH=%s/node_modules", packages),
                                 cluster_text(cluster, "%s/node", packages),
                                 cluster_text(cluster, "%s/node_client.js", scripts), library, mode,
                                 port, password, stop_path}};
}

static bool log_has(struct cluster *cluster, const char *library, const char *text)
{
    struct buffer log = {0};
    struct error error;
    const char *path = cluster_text(cluster, "%s/%s.log", cluster->sandbox.directory, library);
    bool has = text_file_read(path, &log, &error) && strstr((char *)log.data, text);
    buffer_free(&log);
    return has;
}

static void ride_through_a_kill_of_the_head(struct cluster *cluster, const char *password)
{
    struct process writers[COUNT_OF(libraries)];
    for (size_t i = 0; i < COUNT_OF(libraries); i++)
        succeed(cluster, script_for(cluster, libraries[i], "direct", password).words);
    for (size_t i = 0; i < COUNT_OF(libraries); i++)
        writers[i] = cluster_spawn(cluster, libraries[i],
                                   script_for(cluster, libraries[i], "sentinel", password).words);
    for (size_t i = 0; i < COUNT_OF(libraries); i++)
        AWAIT(log_has(cluster, libraries[i], "writing\n") || !process_is_running(&writers[i]));

    CATENA(cluster, "node", "kill", "n1");
    cluster_await_chain(cluster, "n2 n3");
    struct error error;
    assert_true(files_replace(cluster->sandbox.directory, "stop", slice_of_text("stop"), &error));
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        assert_true(process_await_end(&writers[i], CLUSTER_PATIENCE_MS));
        assert_true(log_has(cluster, libraries[i], "kept all"));
        assert_int_equal(writers[i].wait_status, 0);
    }
}

static void check_interactive_cli(struct cluster *cluster)
{
    struct console console = console_open(
        WORDS("env", "REDISCLI_HISTFILE=/dev/null", "redis-cli", "-p", port_of(cluster, 1)));
    console_expect(&console, "> ");
    console_type(&console, "set typed 'by hand'\r");
    console_expect(&console, "OK\r\n");
    console_type(&console, "help flushwait\r");
    console_expect(&console, "Waits until everything committed");
    console_expect(&console, "> ");
    console_type(&console, "get typed\r");
    console_expect(&console, "\"by hand\"\r\n");
    console_type(&console, "quit\r");
    assert_int_equal(console_close(&console), 0);
}

static void check_pipe_and_scan(struct cluster *cluster)
{
    struct buffer commands = {0};
    struct buffer keys = {0};
    for (int i = 1000; i < 3000; i++) {
        buffer_format(&commands, "*3\r\n$3\r\nSET\r\n$10\r\npiped:%d\r\n$1\r\nv\r\n", i);
        buffer_format(&keys, "piped:%d\n", i);
    }
    cluster->input = buffer_slice(&commands);
    assert_contains(REDIS_CLI(cluster, 1, "--pipe"), "errors: 0, replies: 2000");
    assert_string_equal(REDIS_CLI(cluster, 3, "--scan", "--pattern", "piped:*"), keys.data);
    buffer_free(&commands);
    buffer_free(&keys);
}

static void check_benchmark(struct cluster *cluster)
{
    succeed(cluster, WORDS(ENV, "redis-benchmark", "-p", port_of(cluster, 1), "-t",
                           "ping,set,get,incr,mset", "-n", "500", "--csv"));
    assert_contains(cluster->output, "\"PING_INLINE\"");
    assert_contains(cluster->output, "\"MSET (10 keys)\"");
    assert_string_equal(cluster->errors, "");
    assert_true(strtol(REDIS_CLI(cluster, 1, "get", "counter:__rand_int__"), NULL, 10) >= 500);
}

static void tools_and_libraries_work_with_their_defaults(struct cluster *cluster)
{
    cluster_up(cluster, 3, NULL);
    check_interactive_cli(cluster);
    check_pipe_and_scan(cluster);
    check_benchmark(cluster);
    assert_contains(REDIS_CLI(cluster, 2, "-3", "info", "replication"), "role:slave\r\n");
    ride_through_a_kill_of_the_head(cluster, "");
}

static void libraries_follow_a_failover_with_a_password(struct cluster *cluster)
{
    cluster_up(cluster, 3, "password=sesame admin_password=other");
    ride_through_a_kill_of_the_head(cluster, "sesame");
    assert_contains(REDIS_CLI(cluster, 2, "sentinel", "masters"), "NOAUTH");
}

static void tell(struct node_request *request, const char *address, const char *const *words)
{
    struct error error;
    if (!request_call(request, address, words, CLUSTER_PATIENCE_MS, &error))
        fail_msg("%s", error.text);
}

static bool is_closed(struct node_request *request)
{
    struct error error;
    return channel_poll(&request->channel, &request->reply, &error) == CHANNEL_ENDED;
}

static const char *ask_for_head(struct cluster *cluster, unsigned number)
{
    return REDIS_CLI(cluster, number, "sentinel", "get-master-addr-by-name", "default");
}

static void await_head(struct cluster *cluster, unsigned asked, unsigned head)
{
    const char *address = cluster_text(cluster, "localhost\n%s\n", port_of(cluster, head));
    AWAIT(strcmp(ask_for_head(cluster, asked), address) == 0);
}

static void a_pooled_connection_is_not_left_with_a_former_head(struct cluster *cluster)
{
    cluster_up(cluster, 3, "advertise_host=localhost");
    await_head(cluster, 3, 1);
    struct console listener =
        console_open(WORDS("redis-cli", "-p", port_of(cluster, 3), "subscribe", "+switch-master"));
    console_expect(&listener, "(integer) 1");

    struct node_request pooled = {0};
    tell(&pooled, cluster_address(cluster, 1), WORDS("SET", "k", "v"));
    assert_string_equal(REDIS_CLI(cluster, 3, "sentinel", "failover", "default"), "OK\n");
    AWAIT(is_closed(&pooled));
    console_expect(&listener, cluster_text(cluster, "\"default localhost %s localhost %s\"",
                                           port_of(cluster, 1), port_of(cluster, 2)));
    cluster_await_chain(cluster, "n2 n3 n1");
    await_head(cluster, 1, 2);

    /* A head that is dropped while it runs. */
    tell(&pooled, cluster_address(cluster, 2), WORDS("CHAIN", "ISOLATE", "600000"));
    AWAIT(is_closed(&pooled));
    await_head(cluster, 1, 3);
    assert_string_equal(ask_for_head(cluster, 2), "\n");

    /* One that is cut off, with nobody to tell it so. */
    CATENA(cluster, "node", "kill", "coordinator");
    tell(&pooled, cluster_address(cluster, 3), WORDS("CHAIN", "ISOLATE", "600000"));
    AWAIT(strstr(REDIS_CLI(cluster, 3, "info", "replication"), "role:slave"));
    assert_string_equal(ask_for_head(cluster, 3), "\n");
    request_close(&pooled);
    CATENA(cluster, "node", "kill", "n3");
    console_close(&listener);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(tools_and_libraries_work_with_their_defaults),
        CLUSTER_TEST(libraries_follow_a_failover_with_a_password),
        CLUSTER_TEST(a_pooled_connection_is_not_left_with_a_former_head),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

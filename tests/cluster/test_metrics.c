/* The metrics port of real nodes. Run from the top of the repository. */
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/cluster/namespace.h"
#include "tests/cluster/probe.h"

#define HEAD "catena_role{role=\"head\"}"
#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyz_"

static const char *page_of(struct cluster *cluster, unsigned number)
{
    return strstr(probe_get(cluster, number, "/metrics"), "\r\n\r\n") + 4;
}

static void assert_promtool_accepts(struct cluster *cluster, unsigned number)
{
    cluster->input = slice_of_text(page_of(cluster, number));
    if (cluster_execute(cluster, WORDS("/usr/bin/promtool", "check", "metrics")) != 0)
        fail_msg("%s", cluster->errors);
}

static bool answers(struct cluster *cluster, unsigned number, const char *path, const char *text)
{
    return strstr(probe_get(cluster, number, path), text) != NULL;
}

static const char *read_text(struct cluster *cluster, const char *path)
{
    assert_int_equal(cluster_execute(cluster, WORDS("/bin/cat", path)), 0);
    return cluster_text(cluster, "%s", cluster->output);
}

static void assert_manual_and_alerts_match(struct cluster *cluster, const char *page)
{
    const char *manual = read_text(cluster, "docs/monitoring.md");
    for (const char *at = page; (at = strstr(at, "# TYPE catena_"));) {
        at += strlen("# TYPE catena_");
        assert_contains(manual, cluster_text(cluster, "`%.*s`", (int)strcspn(at, " "), at));
    }
    const char *rules = read_text(cluster, "deploy/prometheus/alerts.yml");
    for (const char *at = rules; (at = strstr(at, "catena_")); at++)
        assert_contains(page, cluster_text(cluster, "\n%.*s", (int)strspn(at, NAME_LETTERS), at));
}

static uint64_t commits_at(struct cluster *cluster, const char *level)
{
    return probe_metric(
        cluster, 1,
        cluster_text(cluster, "catena_commit_duration_seconds_count{level=\"%s\"}", level));
}

static void requests_of_all_workers_are_counted_by_level(struct cluster *cluster)
{
    static const char *const levels[] = {"buffered", "replicated", "durable"};
    int clients[COUNT_OF(levels)];
    cluster_up(cluster, 2, "workers=3 checkpoint_interval_ms=50 scrub_interval_ms=1s");
    for (size_t i = 0; i < COUNT_OF(levels); i++) {
        clients[i] = probe_connect(cluster, 1);
        assert_string_equal(
            probe_ask(cluster, clients[i], cluster_text(cluster, "DURABILITY %s", levels[i])),
            "+OK");
        uint64_t before = commits_at(cluster, levels[i]);
        for (size_t n = 0; n <= i; n++)
            assert_string_equal(probe_ask(cluster, clients[i], "SET key value"), "+OK");
        assert_int_equal(commits_at(cluster, levels[i]) - before, i + 1);
    }
    assert_int_equal(probe_metric(cluster, 1, "catena_requests_total{kind=\"write\"}"), 6);
    assert_int_equal(probe_metric(cluster, 1, "catena_keys"), 1);
    AWAIT(probe_metric(cluster, 1, "catena_connections") == COUNT_OF(clients));
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        close(clients[i]);

    int client = probe_connect(cluster, 2);
    assert_contains(probe_ask(cluster, client, "SET key other"), "-READONLY");
    assert_int_equal(probe_metric(cluster, 2, "catena_errors_total{code=\"READONLY\"}"), 1);
    close(client);
    AWAIT(probe_metric(cluster, 2, "catena_checkpoints_total") > 0);
    AWAIT(probe_metric(cluster, 2, "catena_queue_used_bytes") == 0);
    AWAIT(probe_metric(cluster, 2, "catena_scrubbed_bytes_total") > 0);
    assert_promtool_accepts(cluster, 1);
    assert_manual_and_alerts_match(cluster, page_of(cluster, 1));
}

static uint64_t lag_of(struct cluster *cluster, const char *name)
{
    const char *start = cluster_text(cluster, "\ncatena_member_lag_bytes{member=\"%s\"", name);
    const char *line = strstr(page_of(cluster, 1), start);
    assert_non_null(line);
    return strtoull(strchr(line, ' '), NULL, 10);
}

static void lag_roles_and_readiness_follow_the_chain(struct cluster *cluster)
{
    cluster_up(cluster, 3, NULL);
    AWAIT(answers(cluster, 3, "/ready", " 200 "));
    assert_int_equal(probe_metric(cluster, 1, HEAD), 1);
    assert_int_equal(probe_metric(cluster, 2, HEAD), 0);

    /* With no coordinator, a frozen tail stays a member, and falls behind. */
    int client = probe_connect(cluster, 1);
    CATENA(cluster, "node", "kill", "coordinator");
    cluster_signal(cluster, "n3", SIGSTOP);
    assert_string_equal(probe_ask(cluster, client, "DURABILITY buffered"), "+OK");
    assert_string_equal(probe_ask(cluster, client, "SET key value"), "+OK");
    close(client);
    AWAIT(lag_of(cluster, "n3") > 0 && lag_of(cluster, "n2") == 0);
    AWAIT(answers(cluster, 1, "/ready", " 503 "));
    assert_int_equal(probe_metric(cluster, 1, "catena_ready"), 0);
    assert_true(answers(cluster, 1, "/health", " 200 "));
    cluster_signal(cluster, "n3", SIGCONT);
    AWAIT(lag_of(cluster, "n3") == 0 && answers(cluster, 1, "/ready", " 200 "));

    CATENA(cluster, "node", "kill", "n1");
    CATENA(cluster, "node", "start", "coordinator");
    cluster_await_chain(cluster, "n2 n3");
    assert_int_equal(probe_metric(cluster, 2, HEAD), 1);
    assert_int_equal(probe_metric(cluster, 2, "catena_members"), 2);
    assert_int_equal(probe_metric(cluster, 2, "catena_view"), cluster_figure(cluster, "view"));
}

/* The test's network has nothing but loopback, and nothing answers on the sandbox's first port. */
static void a_node_with_no_data_open_says_why_it_is_not_ready(struct cluster *cluster)
{
    unsigned port = cluster->sandbox.port;
    const char *words[] = {"catenad",
                           cluster_text(cluster, "--data-dir=%s", cluster->directory),
                           cluster_text(cluster, "--zookeeper=127.0.0.1:%u", port),
                           cluster_text(cluster, "--port=%u", port + 1),
                           cluster_text(cluster, "--metrics-port=%u", port + 26),
                           "--metrics-host=0.0.0.0",
                           NULL,
                           NULL};
    assert_int_equal(cluster_execute(cluster, words), 1);
    assert_contains(cluster->errors, "no metrics_password");
    assert_int_equal(access(cluster->directory, F_OK), -1);

    words[6] = "--metrics-password=sesame";
    struct process node = cluster_spawn(cluster, "node", words);
    AWAIT(sandbox_logs_have(&cluster->sandbox, "started:"));
    assert_true(answers(cluster, 1, "/health", " 200 "));
    assert_true(answers(cluster, 1, "/ready", " 503 "));
    assert_true(answers(cluster, 1, "/ready", "waiting for ZooKeeper"));
    assert_true(answers(cluster, 1, "/other", " 404 "));
    assert_true(answers(cluster, 1, "/metrics", " 401 "));
    static const char *const tokens[] = {"sesam", "sesame2", "", "sesame"};
    for (size_t i = 0; i < COUNT_OF(tokens); i++) {
        int client = probe_connect(cluster, 26);
        const char *request = cluster_text(
            cluster, "GET /metrics HTTP/1.1\r\nAuthorization: Bearer %s\r\n", tokens[i]);
        assert_contains(probe_ask(cluster, client, request),
                        i + 1 < COUNT_OF(tokens) ? " 401 " : " 200 ");
        close(client);
    }
    process_signal(&node, SIGTERM);
    assert_true(process_await_end(&node, CLUSTER_PATIENCE_MS));
    assert_false(sandbox_logs_have(&cluster->sandbox, "sesame"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(requests_of_all_workers_are_counted_by_level),
        CLUSTER_TEST(lag_roles_and_readiness_follow_the_chain),
        CLUSTER_TEST(a_node_with_no_data_open_says_why_it_is_not_ready),
    };
    return cmocka_run_group_tests(tests, namespace_enter, NULL);
}

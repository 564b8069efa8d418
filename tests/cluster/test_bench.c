/* catena bench, on a chain and in process. Nothing here depends on speed. */
#include "tests/cluster/cluster.h"

#define KEYS "300"

static const char *const workloads[] = {"ycsb-a", "ycsb-b", "ycsb-c",    "ycsb-d",
                                        "ycsb-e", "ycsb-f", "read",      "write",
                                        "mixed",  "bank",   "multi-key", "hot-key"};

static json_int_t figure(const json_t *object, const char *name)
{
    assert_true(json_is_integer(json_object_get(object, name)));
    return json_integer_value(json_object_get(object, name));
}

/* Checks the last output, and returns its count of operations. */
static json_int_t check_report(struct cluster *cluster, const char *workload, bool in_process)
{
    json_t *report = json_loads(cluster->output, 0, NULL);
    json_t *latency = json_object_get(report, "latency_ns");
    assert_non_null(latency);
    assert_string_equal(json_string_value(json_object_get(report, "workload")), workload);
    assert_ptr_equal(json_object_get(report, "in_process"), json_boolean(in_process));
    assert_int_equal(figure(report, "threads"), 2);

    json_int_t operations = figure(report, "operations");
    json_int_t elapsed_ms = figure(report, "elapsed_ms");
    assert_in_range(figure(report, "operations_per_second"), operations * 1000 / (elapsed_ms + 1),
                    operations * 1000 / elapsed_ms);
    assert_true(json_is_array(json_object_get(report, "each_second")));
    assert_in_range(figure(report, "timed"), operations > 0, operations);
    assert_in_range(figure(latency, "p50"), operations > 0, figure(latency, "p90"));
    assert_in_range(figure(latency, "p99"), figure(latency, "p90"), figure(latency, "p999"));
    assert_true(figure(latency, "p999") <= figure(latency, "max"));
    json_decref(report);
    return operations;
}

/* A busy machine may not let a short run begin, so it is repeated until it has done something. */
static void run_each_workload(struct cluster *cluster, const char *place, const char *depth,
                              const char *extra)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        json_int_t operations = 0;
        while (operations == 0) {
            int status = cluster_execute(
                cluster, WORDS("catena", "bench", workloads[i], place, cluster->directory, "--keys",
                               KEYS, "--threads=2", depth, "--duration-ms=50", "--json", extra));
            if (status != 0)
                fail_msg("%s: %s", workloads[i], cluster->errors);
            operations = check_report(cluster, workloads[i], strcmp(place, "--data-dir") == 0);
        }
    }
}

static void each_workload_runs_on_a_chain_and_leaves_other_keys_alone(struct cluster *cluster)
{
    cluster_up(cluster, 2, NULL);
    CATENA(cluster, "put", "catena-bench.", "before");
    CATENA(cluster, "put", "catena-bench0", "after");
    run_each_workload(cluster, "--dir", "--depth=8", NULL);
    assert_string_equal(CATENA(cluster, "range"), "catena-bench.\tbefore\ncatena-bench0\tafter\n");
}

static void each_workload_runs_in_process(struct cluster *cluster)
{
    run_each_workload(cluster, "--data-dir", "--depth=1", "--set=queue_size=192m");
}

static void kept_records_are_used_again_where_they_fit(struct cluster *cluster)
{
    cluster_up(cluster, 1, NULL);
    CATENA(cluster, "bench", "read", "--keys=4", "--value-size=8", "--duration-ms=1", "--keep");
    CATENA(cluster, "put", "catena-bench/00000000000", "reusable");
    CATENA(cluster, "put", "catena-bench/00000000001", "short");
    CATENA(cluster, "bench", "read", "--keys=2", "--value-size=8", "--duration-ms=1s", "--keep",
           "--json");
    json_t *report = json_loads(cluster->output, 0, NULL);
    assert_int_equal(json_array_size(json_object_get(report, "each_second")), 1);
    json_decref(report);
    assert_string_equal(CATENA(cluster, "range"),
                        "catena-bench/00000000000\treusable\n"
                        "catena-bench/00000000001\t\\xe8\\x03\\x00\\x00\\x00\\x00\\x00\\x00\n");
}

static void assert_refused(struct cluster *cluster, const char *workload, const char *option,
                           const char *reason)
{
    assert_int_equal(cluster_execute(cluster, WORDS("catena", "bench", "--connect",
                                                    cluster_address(cluster, 1), workload, option)),
                     2);
    assert_contains(cluster->errors, reason);
}

static void wrong_usage_is_refused(struct cluster *cluster)
{
    assert_refused(cluster, NULL, NULL, "give the name of a workload");
    assert_refused(cluster, "ycsb-g", NULL, "the nearest is 'ycsb-");
    assert_refused(cluster, "read", "--value-size=7", "value");
    assert_refused(cluster, "read", "--set=workers=2", "--set is for");
    assert_refused(cluster, "read", cluster_text(cluster, "--data-dir=%s", cluster->directory),
                   "not both");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(each_workload_runs_on_a_chain_and_leaves_other_keys_alone),
        CLUSTER_TEST(each_workload_runs_in_process),
        CLUSTER_TEST(kept_records_are_used_again_where_they_fit),
        CLUSTER_TEST(wrong_usage_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

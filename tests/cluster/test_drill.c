/* `catena drill`, as an operator uses it: it passes a sound cluster, fails an unsound one, is not
 * taken in by a fault that never happened, and leaves the cluster as it found it. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "client/cli/request.h"
#include "tests/cluster/cluster.h"

/* A script's view of the local cluster. It keeps a log of its arguments. */
#define SCRIPT_PROLOGUE                                                                      \
    "#!/bin/bash\n"                                                                          \
    "set -eu\n"                                                                              \
    "dir=${0%/*}/cluster\n"                                                                  \
    "program=$(readlink /proc/$PPID/exe)\n"                                                  \
    "catena() { \"$program\" \"$@\" --dir \"$dir\"; }\n"                                     \
    "signal() { kill -\"$1\" \"$(head -1 \"$dir/run/$2.pid\")\"; }\n"                        \
    "drill_key() { catena range catena-drill/ catena-drill0 --limit 1 \"$@\" | cut -f1; }\n" \
    "echo \"$*\" >>\"$0.calls\"\n"                                                           \
    "case $1 in\n"

#define SCRIPT_EPILOGUE                            \
    "kill | start) catena node \"$1\" \"$2\" ;;\n" \
    "pause) signal STOP \"$2\" ;;\n"               \
    "resume) signal CONT \"$2\" ;;\n"              \
    "wipe) rm -r \"$dir/$2\" ;;\n"                 \
    "esac\n"

static const char *path_of(struct cluster *cluster, const char *name)
{
    return cluster_text(cluster, "%s/%s", cluster->sandbox.directory, name);
}

static const char *read_file(struct cluster *cluster, const char *path)
{
    char *line = NULL;
    size_t capacity = 0;
    FILE *file = fopen(path, "re");
    assert_non_null(file);
    bool has_text = getdelim(&line, &capacity, '\0', file) > 0;
    const char *text = cluster_text(cluster, "%s", has_text ? line : "");
    free(line);
    fclose(file);
    return text;
}

/* `cases` come before the honest ones. The name would not survive a shell. */
static const char *write_script(struct cluster *cluster, const char *cases)
{
    const char *path = path_of(cluster, "my <control> $script;");
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fprintf(file, "%s%s\n%s", SCRIPT_PROLOGUE, cases, SCRIPT_EPILOGUE);
    assert_int_equal(fclose(file), 0);
    assert_int_equal(chmod(path, S_IRWXU), 0);
    remove(cluster_text(cluster, "%s.calls", path));
    return path;
}

static const char *calls_of(struct cluster *cluster, const char *script)
{
    return read_file(cluster, cluster_text(cluster, "%s.calls", script));
}

static size_t count_of(const char *text, const char *part)
{
    size_t count = 0;
    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

static void assert_whole_and_clean(struct cluster *cluster, size_t member_count)
{
    assert_int_equal(json_array_size(json_object_get(cluster_status(cluster), "members")),
                     member_count);
    assert_string_equal(CATENA(cluster, "range", "catena-drill/", "catena-drill0"), "");
}

static void assert_passed(const char *line)
{
    const char *verdict = "";
    json_int_t acknowledged = 0, lost = -1, repeated = -1, reads = 0;
    json_t *views = NULL;
    json_t *object = json_loads(line, JSON_DISABLE_EOF_CHECK, NULL);
    assert_int_equal(json_unpack(object, "{sssIsIsIsIso}", "verdict", &verdict, "acknowledged",
                                 &acknowledged, "lost", &lost, "repeated", &repeated, "reads",
                                 &reads, "views", &views),
                     0);
    assert_string_equal(verdict, "passed");
    assert_true(acknowledged > 0 && reads > 0 && lost == 0 && repeated == 0);
    assert_true(json_array_size(views) >= 2);
    json_decref(object);
}

static void every_fault_is_survived_and_other_keys_are_left_alone(struct cluster *cluster)
{
    const char *neighbours = "catena-drill\ta\ncatena-drill/mine\tb\ncatena-drill0\tc\n";
    cluster_up(cluster, 3, NULL);
    CATENA(cluster, "put", "catena-drill", "a");
    CATENA(cluster, "put", "catena-drill/mine", "b");
    CATENA(cluster, "put", "catena-drill0", "c");
    for (const char *const *name = WORDS("kill-head", "kill-middle", "kill-tail", "pause",
                                         "partition", "wipe-disk", "restart-all");
         *name; name++)
        assert_passed(CATENA(cluster, "drill", *name, "--json"));
    if (!getenv("CATENA_TEST_ZOOKEEPER"))
        assert_passed(CATENA(cluster, "drill", "zookeeper-outage", "--json"));
    assert_string_equal(CATENA(cluster, "range"), neighbours);
    assert_contains(CATENA(cluster, "verify"), "The members agree");
}

/* The timeout is so long that no reboot is too slow. */
static void each_position_reboots_in_place_and_is_reported(struct cluster *cluster)
{
    const char *report = path_of(cluster, "report.html");
    cluster_up(cluster, 3, "failure_timeout_ms=5000");
    const char *output = CATENA(cluster, "drill", "quick-reboot", "--report", report);
    assert_contains(output, "view 4: n1 > n2 > n3\n\n3 passed.\n");
    assert_int_equal(count_of(output, " acknowledged, 0 lost, 0 repeated\n"), 3);

    const char *page = read_file(cluster, report);
    assert_int_equal(count_of(page, "<svg"), 3);
    assert_int_equal(count_of(page, "<g class=fault>"), 3);
    assert_int_equal(count_of(page, "<g class=view>"), 3);
    assert_contains(page, "view 4: n1 &#62; n2 &#62; n3");
    for (const char *const *part = WORDS("<script", "src=", "url(", "://"); *part; part++)
        assert_null(strstr(page, *part));
}

static void a_drill_that_does_not_apply_says_so(struct cluster *cluster)
{
    assert_int_equal(cluster_execute(cluster, WORDS("catena", "drill", "--list")), 0);
    assert_contains(cluster->output, "zookeeper-outage");
    cluster_up(cluster, 2, NULL);
    assert_int_equal(cluster_try(cluster, WORDS("drill")), 2);
    assert_int_equal(cluster_try(cluster, WORDS("drill", "kill-hed")), 2);
    assert_contains(cluster->errors, "the nearest is 'kill-head'");

    assert_int_equal(cluster_try(cluster, WORDS("drill", "kill-middle")), 1);
    assert_contains(cluster->output, "kill-middle: skipped\n  why     a chain of 2 has no middle");
    assert_int_equal(cluster_try(cluster, WORDS("drill", "handoff", "--report", "/dev/null/x")), 1);
    assert_int_equal(cluster_figure(cluster, "view"), 1);

    assert_int_equal(cluster_execute(cluster, WORDS("catena", "drill", "all", "--yes", "--connect",
                                                    cluster_address(cluster, 1))),
                     0);
    assert_contains(cluster->output, "cannot spare a member, as min_replicas is 2");
    assert_contains(cluster->output, "restart-all: skipped\n  why     it needs --control");
    assert_contains(cluster->output, "handoff: passed");
    assert_contains(cluster->output, "1 passed, 11 skipped.");

    CATENA(cluster, "node", "kill", "coordinator");
    assert_int_equal(cluster_try(cluster, WORDS("drill", "restart-all")), 1);
    assert_contains(cluster->errors, "the coordinator is not running");
}

static int drill_by_script(struct cluster *cluster, const char *name, const char *script,
                           const char *answer)
{
    cluster->input = slice_of_text(answer);
    return cluster_execute(cluster, WORDS("catena", "drill", name, "--control", script, "--connect",
                                          cluster_addresses(cluster), "--report",
                                          path_of(cluster, "report.html")));
}

static void a_script_acts_after_a_confirmation(struct cluster *cluster)
{
    const char *script = write_script(cluster, "");
    assert_int_equal(drill_by_script(cluster, "wipe-disk", script, "no\n"), 1);
    assert_contains(cluster->errors, "ERASE");
    assert_int_equal(cluster_figure(cluster, "view"), 1);

    assert_int_equal(drill_by_script(cluster, "wipe-disk", script, "yes\n"), 0);
    const char *node = cluster_text(cluster, "n3 127.0.0.1 %u", cluster->sandbox.port + 3);
    assert_string_equal(calls_of(cluster, script),
                        cluster_text(cluster, "kill %s\nwipe %s\nstart %s\n", node, node, node));
}

/* The script plays a broken store: it drops a commit's key, and adds to the counter. */
static void a_planted_loss_and_repeat_fail_the_verdict(struct cluster *cluster)
{
    const char *script = write_script(
        cluster, cluster_text(cluster,
                              "start) counter=$(drill_key)\n"
                              "  catena del \"$(drill_key --reverse)\"\n"
                              "  exec 3<>/dev/tcp/127.0.0.1/%u\n"
                              "  printf 'INCRBY %%s 2\\r\\n' \"$counter\" >&3; read -r <&3\n"
                              "  catena node start \"$2\" ;;",
                              cluster->sandbox.port + 2));
    assert_int_equal(drill_by_script(cluster, "all", script, "yes\n"), 1);
    assert_contains(cluster->output, "kill-head: FAILED");
    assert_contains(cluster->output, ", but is gone");
    assert_contains(cluster->output, " acknowledged, 1 lost, 2 repeated");
    assert_contains(cluster->errors, "1 failed, 11 skipped");
    assert_contains(read_file(cluster, path_of(cluster, "report.html")), "<span class=why>1<");
}

static void a_fault_that_did_not_happen_is_no_pass(struct cluster *cluster)
{
    const char *script = write_script(cluster, "wipe) ;;");
    assert_int_equal(drill_by_script(cluster, "wipe-disk", script, "yes\n"), 1);
    assert_contains(cluster->output, "inconclusive\n  why     n1 came back with its old data");

    script = write_script(cluster, "pause) signal STOP \"$2\"; exit 7 ;;");
    assert_int_equal(drill_by_script(cluster, "pause", script, "yes\n"), 1);
    assert_contains(cluster->output, "the control script's `pause n2` exited with status 7");
    assert_contains(calls_of(cluster, script), "resume n2");
}

static void an_interrupted_drill_wakes_its_victim(struct cluster *cluster)
{
    const char *script = write_script(cluster, "pause) signal STOP \"$2\"; kill -INT $PPID ;;");
    assert_int_equal(drill_by_script(cluster, "pause", script, "yes\n"), 1);
    assert_contains(cluster->output, "inconclusive\n  why     it was interrupted");
    assert_contains(calls_of(cluster, script), "resume");
}

/* They share a cluster, since its start takes as long as a drill. */
static void drills_through_a_control_script(struct cluster *cluster)
{
    void (*const steps[])(struct cluster *) = {
        a_script_acts_after_a_confirmation,
        a_planted_loss_and_repeat_fail_the_verdict,
        a_fault_that_did_not_happen_is_no_pass,
        an_interrupted_drill_wakes_its_victim,
    };
    cluster_up(cluster, 3, NULL);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        steps[i](cluster);
        assert_whole_and_clean(cluster, 3);
    }
}

static bool isolate(struct cluster *cluster, unsigned number, const char *duration_ms)
{
    struct node_request request = {0};
    struct error error;
    bool taken = request_call(&request, cluster_address(cluster, number),
                              WORDS("CHAIN", "ISOLATE", duration_ms), CLUSTER_PATIENCE_MS, &error);
    request_close(&request);
    return taken;
}

static void an_isolation_is_bounded_and_heals_by_itself(struct cluster *cluster)
{
    cluster_up(cluster, 3, NULL);
    assert_false(isolate(cluster, 3, "600001"));
    assert_false(isolate(cluster, 3, "-1"));
    assert_true(isolate(cluster, 3, "600000"));
    cluster_await_chain(cluster, "n1 n2");
    assert_true(isolate(cluster, 3, "200"));
    cluster_await_chain(cluster, "n1 n2 n3");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(every_fault_is_survived_and_other_keys_are_left_alone),
        CLUSTER_TEST(each_position_reboots_in_place_and_is_reported),
        CLUSTER_TEST(a_drill_that_does_not_apply_says_so),
        CLUSTER_TEST(drills_through_a_control_script),
        CLUSTER_TEST(an_isolation_is_bounded_and_heals_by_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* One member fails under load, and comes back. */
#include <signal.h>

#include "tests/cluster/load.h"

static void fail_over(struct cluster *cluster, const char *victim, const char *survivors)
{
    cluster_up(cluster, 3, NULL);
    struct load *load = load_start(cluster);
    CATENA(cluster, "node", "kill", victim);
    cluster_await_chain(cluster, survivors);
    load_advance(load);
    CATENA(cluster, "node", "start", victim);
    cluster_await_chain(cluster, cluster_text(cluster, "%s %s", survivors, victim));
    load_advance(load);
    load_finish(load);
}

static void the_head_is_killed_and_rejoins(struct cluster *cluster)
{
    fail_over(cluster, "n1", "n2 n3");
}

static void the_middle_is_killed_and_rejoins(struct cluster *cluster)
{
    fail_over(cluster, "n2", "n1 n3");
}

static void the_tail_is_killed_and_rejoins(struct cluster *cluster)
{
    fail_over(cluster, "n3", "n1 n2");
}

static void a_paused_head_is_dropped_and_rejoins(struct cluster *cluster)
{
    cluster_up(cluster, 3, NULL);
    struct load *load = load_start(cluster);
    cluster_signal(cluster, "n1", SIGSTOP);
    cluster_await_chain(cluster, "n2 n3");
    load_advance(load);
    cluster_signal(cluster, "n1", SIGCONT);
    cluster_await_chain(cluster, "n2 n3 n1");
    load_finish(load);
}

/* Far more is written than a pipeline holds, so copying it all again would show. */
static void a_quick_reboot_keeps_its_place_and_copies_only_what_it_lacks(struct cluster *cluster)
{
    static const char filler[MIB];
    cluster_up(cluster, 3, "failure_timeout_ms=6s");
    catena *db = cluster_connect(cluster, NULL);
    assert_int_equal(catena_db_put(db, catena_text("filler"), (catena_slice){filler, MIB}),
                     CATENA_OK);
    struct load *load = load_start(cluster);
    for (const char *const *name = WORDS("n1", "n2", "n3"); *name; name++) {
        int64_t view = cluster_figure(cluster, "view");
        CATENA(cluster, "node", "kill", *name);
        CATENA(cluster, "node", "start", *name);
        cluster_await_chain(cluster, "n1 n2 n3");
        load_advance(load);
        assert_true(cluster_figure(cluster, "view") > view);
        assert_in_range(cluster_member_figure(cluster, *name, "fetched_bytes"), 0, 64 * KIB);
    }
    assert_false(sandbox_logs_have(&cluster->sandbox, "copy-started"));
    load_finish(load);
}

static void below_min_replicas_writes_are_refused_and_reads_work(struct cluster *cluster)
{
    cluster_up(cluster, 2, NULL);
    CATENA(cluster, "put", "key", "before");
    CATENA(cluster, "node", "kill", "n1");
    AWAIT(strstr(CATENA(cluster, "status"), "min_replicas"));
    assert_int_equal(cluster_try(cluster, WORDS("put", "key", "after")), 1);
    assert_contains(cluster->errors, "min_replicas");
    assert_string_equal(CATENA(cluster, "get", "key"), "before\n");
    CATENA(cluster, "up");
    CATENA(cluster, "put", "key", "after");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(the_head_is_killed_and_rejoins),
        CLUSTER_TEST(the_middle_is_killed_and_rejoins),
        CLUSTER_TEST(the_tail_is_killed_and_rejoins),
        CLUSTER_TEST(a_paused_head_is_dropped_and_rejoins),
        CLUSTER_TEST(a_quick_reboot_keeps_its_place_and_copies_only_what_it_lacks),
        CLUSTER_TEST(below_min_replicas_writes_are_refused_and_reads_work),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

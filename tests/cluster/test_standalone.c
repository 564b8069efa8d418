/* catenad by itself, with no ZooKeeper. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/random.h"
#include "tests/cluster/cluster.h"

#define VALUE_WORDS 128

static const char *port_of(struct cluster *cluster, unsigned number)
{
    return strchr(cluster_address(cluster, number), ':') + 1;
}

static int ask(struct cluster *cluster, const char *command)
{
    return cluster_execute(cluster,
                           WORDS("catena", command, "--connect", cluster_address(cluster, 1)));
}

static struct process start(struct cluster *cluster)
{
    struct process node = cluster_spawn(
        cluster, "catenad",
        WORDS("catenad", "--data-dir", cluster->directory, "--port", port_of(cluster, 1),
              "--cache-size=1m", "--queue_size", "192MB", "--checkpoint-interval-ms", "200"));
    AWAIT(!process_is_running(&node) ||
          (ask(cluster, "status") == 0 && strstr(cluster->output, ": takes writes")));
    assert_true(process_is_running(&node));
    return node;
}

static int stop(struct process *node, int signal_number)
{
    process_signal(node, signal_number);
    assert_true(process_await_end(node, CLUSTER_PATIENCE_MS));
    return node->wait_status;
}

static int check(struct cluster *cluster)
{
    return cluster_execute(cluster, WORDS("catena", "check", cluster->directory));
}

struct pair {
    char key[24];
    uint64_t value[VALUE_WORDS];
};

/* In scattered order, so that writes land all over the tree. */
static struct pair pair_of(uint64_t number)
{
    struct pair pair;
    snprintf(pair.key, sizeof pair.key, "%016llx", (unsigned long long)random_next(&number));
    for (size_t i = 0; i < VALUE_WORDS; i++)
        pair.value[i] = random_next(&number);
    return pair;
}

static void write_pairs(struct cluster *cluster, uint64_t count)
{
    catena *db = cluster_connect(cluster, NULL);
    catena_batch *batch;
    assert_int_equal(catena_batch_new(&batch), CATENA_OK);
    for (uint64_t number = 0; number < count; number++) {
        struct pair pair = pair_of(number);
        catena_batch_clear(batch);
        catena_batch_put(batch, catena_text(pair.key),
                         (catena_slice){pair.value, sizeof pair.value});
        assert_int_equal(catena_batch_submit(db, batch, NULL, NULL, NULL), CATENA_OK);
    }
    assert_int_equal(catena_drain(db), CATENA_OK);
    catena_batch_free(batch);
}

static void assert_pairs(struct cluster *cluster, uint64_t count)
{
    catena *db = cluster_connect(cluster, NULL);
    for (uint64_t number = 0; number < count; number++) {
        struct pair pair = pair_of(number);
        catena_slice value;
        assert_int_equal(catena_db_get(db, catena_text(pair.key), &value), CATENA_OK);
        assert_int_equal(value.size, sizeof pair.value);
        assert_memory_equal(value.data, pair.value, value.size);
    }
}

static void ten_times_the_cache_survives_kill_9(struct cluster *cluster)
{
    uint64_t count = 10 * MIB / sizeof(uint64_t[VALUE_WORDS]);
    struct process node = start(cluster);
    write_pairs(cluster, count);
    stop(&node, SIGKILL);
    assert_int_equal(check(cluster), 0);
    assert_contains(cluster->output, "not clean");

    node = start(cluster);
    assert_pairs(cluster, count);
    assert_int_equal(ask(cluster, "verify"), 0);
    assert_contains(cluster->output, "10240 keys");
    assert_int_equal(stop(&node, SIGTERM), 0);
    assert_int_equal(check(cluster), 0);
    assert_contains(cluster->output, "last stop   clean");
}

static void a_second_process_is_refused(struct cluster *cluster)
{
    struct process node = start(cluster);
    write_pairs(cluster, 10);
    assert_int_equal(cluster_execute(cluster, WORDS("catenad", "--data-dir", cluster->directory,
                                                    "--port", port_of(cluster, 2))),
                     1);
    assert_contains(cluster->errors, "another process");
    assert_int_equal(check(cluster), 1);
    assert_contains(cluster->errors, "another process");
    assert_int_equal(
        cluster_execute(cluster, WORDS("catenad", "--port", port_of(cluster, 1), "--data-dir",
                                       cluster_text(cluster, "%s-2", cluster->directory))),
        1);
    assert_contains(cluster->errors, "in use");
    assert_pairs(cluster, 10);
    assert_int_equal(stop(&node, SIGINT), 0);
}

static void damaged_pages_fail_the_check_and_stop_the_node(struct cluster *cluster)
{
    struct process node = start(cluster);
    write_pairs(cluster, 100);
    assert_int_equal(ask(cluster, "verify"), 0); /* which cuts a checkpoint */
    assert_int_equal(stop(&node, SIGINT), 0);
    int pages = open(cluster_text(cluster, "%s/pages", cluster->directory), O_WRONLY);
    for (off_t offset = lseek(pages, -100, SEEK_END); offset > 0; offset -= 4096)
        assert_int_equal(pwrite(pages, "damage", 6, offset), 6);
    close(pages);

    assert_int_equal(check(cluster), 1);
    assert_contains(cluster->errors, "pages");
    assert_int_equal(cluster_execute(cluster, WORDS("catenad", "--data-dir", cluster->directory,
                                                    "--port", port_of(cluster, 1))),
                     1);
    assert_contains(cluster->errors, "pages");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(ten_times_the_cache_survives_kill_9),
        CLUSTER_TEST(a_second_process_is_refused),
        CLUSTER_TEST(damaged_pages_fail_the_check_and_stop_the_node),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

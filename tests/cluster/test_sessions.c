/* Client sessions through failures of nodes and of the application. */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/cluster/usage.h"

static void count_in_order(uint64_t serial, catena_status status, int64_t number, void *context)
{
    assert_ok(status);
    assert_int_equal(serial, ++*(uint64_t *)context);
    assert_int_equal(number, serial);
}

/* With the tail paused, the commits reach the middle but none is answered. */
static void lose_replies_with_the_head(struct cluster *cluster, int signal_number)
{
    cluster_up(cluster, 3, NULL);
    catena *db = cluster_connect(cluster, NULL);
    catena *watcher = cluster_connect(cluster, "level=buffered");
    must_put(watcher, "count", "0"); /* opening a session needs the whole chain */
    uint64_t ended = 0;
    submit_increments(db, "count", 100, count_in_order, &ended);
    assert_ok(catena_drain(db));

    cluster_signal(cluster, "coordinator", SIGSTOP);
    cluster_signal(cluster, "n3", SIGSTOP);
    submit_increments(db, "count", 200, count_in_order, &ended);
    assert_ok(catena_poll(db, 0));
    int64_t ordered = 0;
    AWAIT(catena_db_increment(watcher, catena_text("count"), 0, &ordered) == CATENA_OK &&
          ordered == 300);
    assert_int_equal(ended, 100);
    cluster_signal(cluster, "n1", signal_number);
    cluster_signal(cluster, "n3", SIGCONT);
    cluster_signal(cluster, "coordinator", SIGCONT);

    submit_increments(db, "count", 2700, count_in_order, &ended);
    assert_ok(catena_drain(db));
    assert_int_equal(ended, 3000);
    if (signal_number == SIGSTOP) {
        cluster_signal(cluster, "n1", SIGCONT);
        cluster_await_chain(cluster, "n2 n3 n1");
    }
    assert_int_equal(stored_number(db, "count"), 3000);
}

static void commits_whose_replies_die_with_the_head_apply_once(struct cluster *cluster)
{
    lose_replies_with_the_head(cluster, SIGKILL);
}

static void commits_at_a_paused_head_apply_once(struct cluster *cluster)
{
    lose_replies_with_the_head(cluster, SIGSTOP);
}

struct counter {
    catena *db;
    _Atomic int64_t count;
    _Atomic bool stopping;
    _Atomic bool failed;
};

static catena_status add_one(catena_txn *txn, void *sum)
{
    catena_slice value;
    catena_status status = catena_get(txn, catena_text("count"), &value);
    if (status != CATENA_OK)
        return status;
    char text[24];
    *(int64_t *)sum = decimal_of(value) + 1;
    snprintf(text, sizeof text, "%lld", (long long)*(int64_t *)sum);
    return catena_put(txn, catena_text("count"), catena_text(text));
}

static void *keep_counting(void *context)
{
    struct counter *counter = context;
    while (!counter->stopping && !counter->failed) {
        int64_t sum = 0;
        catena_status status =
            counter->count % 2 ? catena_run(counter->db, add_one, &sum)
                               : catena_db_increment(counter->db, catena_text("count"), 1, &sum);
        counter->failed = status != CATENA_OK || sum != ++counter->count;
    }
    return NULL;
}

static void await_counting(struct counter *counter)
{
    int64_t goal = counter->count + 20;
    AWAIT(counter->count >= goal || counter->failed);
    if (counter->failed)
        fail_msg("at %lld: %s", (long long)counter->count, catena_last_error(counter->db));
}

static void a_counter_never_repeats_or_falls_while_the_head_moves(struct cluster *cluster)
{
    static struct counter counter;
    cluster_up(cluster, 3, NULL);
    counter.db = cluster_connect(cluster, NULL);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, keep_counting, &counter), 0);
    await_counting(&counter);
    for (const char *const *head = WORDS("n2", "n3", "n1", "n2"); *head; head++) {
        CATENA(cluster, "handoff", *head);
        await_counting(&counter);
    }
    CATENA(cluster, "node", "stop", "n2");
    await_counting(&counter);
    counter.stopping = true;
    pthread_join(thread, NULL);
    assert_false(counter.failed);
    assert_int_equal(stored_number(counter.db, "count"), counter.count);
}

/* Dies with commits in flight. */
static _Noreturn void load_and_crash(const char *addresses)
{
    catena *db;
    catena_batch *batch;
    if (catena_connect(addresses, "session=loader", &db) || catena_batch_new(&batch) ||
        catena_batch_increment(batch, catena_text("count"), 1))
        _exit(1);
    for (uint64_t goal = catena_last_serial(db) + 2000; catena_last_serial(db) < goal;)
        if (catena_batch_submit(db, batch, NULL, NULL, NULL))
            _exit(1);
    raise(SIGKILL);
    _exit(1);
}

static void a_new_process_resumes_by_name_and_fences_the_old(struct cluster *cluster)
{
    cluster_up(cluster, 3, NULL);
    const char *addresses = cluster_addresses(cluster);
    for (int run = 0; run < 2; run++) {
        int status;
        pid_t child = fork();
        if (child == 0)
            load_and_crash(addresses);
        assert_int_equal(waitpid(child, &status, 0), child);
        assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    }
    CATENA(cluster, "node", "kill", "n1");
    catena *old = cluster_connect(cluster, "session=loader");
    uint64_t survived = catena_last_serial(old);
    assert_true(survived >= 4000);
    assert_int_equal(stored_number(old, "count"), survived);

    catena_txn *txn = must_begin(old);
    assert_seen(txn, "key", NULL);
    assert_ok(catena_put(txn, catena_text("key"), catena_text("old")));
    catena *successor = cluster_connect(cluster, "session=loader");
    assert_int_equal(catena_commit(txn), CATENA_FENCED);
    assert_int_equal(catena_db_increment(old, catena_text("count"), 1, NULL), CATENA_FENCED);
    assert_stored(old, "key", NULL);
    submit_increments(successor, "count", 10, count_in_order, &survived);
    assert_ok(catena_drain(successor));
}

static void an_unknown_outcome_is_settled_when_the_chain_answers_again(struct cluster *cluster)
{
    cluster_up(cluster, 2, NULL);
    catena *db = cluster_connect(cluster, "timeout_ms=2000");
    must_put(db, "count", "41");
    cluster_signal(cluster, "coordinator", SIGSTOP);
    cluster_signal(cluster, "n2", SIGSTOP);
    assert_int_equal(catena_db_increment(db, catena_text("count"), 1, NULL),
                     CATENA_UNKNOWN_OUTCOME);
    cluster_signal(cluster, "n2", SIGCONT);
    cluster_signal(cluster, "coordinator", SIGCONT);
    int64_t sum = 0;
    AWAIT(catena_settle(db, 0, &sum) == CATENA_OK);
    assert_int_equal(sum, 42);
    assert_int_equal(stored_number(cluster_connect(cluster, NULL), "count"), 42);
}

static void lost_buffered_commits_are_reported(struct cluster *cluster)
{
    cluster_up(cluster, 3, "min_replicas=1");
    catena *db = cluster_connect(cluster, "level=buffered");
    must_put(db, "key", "kept");
    assert_ok(catena_persist(db));
    cluster_signal(cluster, "coordinator", SIGSTOP);
    cluster_signal(cluster, "n2", SIGSTOP);
    must_put(db, "key", "lost");
    must_put(db, "key", "lost too");
    CATENA(cluster, "node", "kill", "n1");
    CATENA(cluster, "node", "kill", "n2");
    cluster_signal(cluster, "coordinator", SIGCONT);

    uint64_t first, last;
    assert_int_equal(catena_persist(db), CATENA_LOST);
    assert_ok(catena_take_loss(db, &first, &last));
    assert_int_equal(first, 2);
    assert_int_equal(last, 3);
    assert_stored(db, "key", "kept");
    must_put(db, "key", "later");
    assert_ok(catena_persist(db));
}

/* Looking at a session renews it, so each look comes after twice the last absence. */
static void await_expiry_of_a_new_session(struct cluster *cluster)
{
    for (unsigned absence_ms = 100;; absence_ms *= 2) {
        assert_true(absence_ms < CLUSTER_PATIENCE_MS);
        catena *db;
        assert_ok(catena_connect(cluster_addresses(cluster), "session=witness", &db));
        bool expired = absence_ms > 100 && catena_last_serial(db) == 0;
        must_put(db, "witness", "here");
        catena_close(db);
        if (expired)
            return;
        sleep_ms(absence_ms);
    }
}

static void an_expired_session_gives_an_explicit_error(struct cluster *cluster)
{
    cluster_up(cluster, 3, "session_timeout_ms=300");
    catena *named = cluster_connect(cluster, "session=sleeper");
    catena *unnamed = cluster_connect(cluster, "level=durable");
    catena *in_flight = cluster_connect(cluster, NULL);
    must_put(named, "key", "named");
    must_put(unnamed, "key", "unnamed");
    assert_ok(catena_db_increment(in_flight, catena_text("count"), 1, NULL));

    cluster_signal(cluster, "coordinator", SIGSTOP);
    cluster_signal(cluster, "n3", SIGSTOP);
    submit_increments(in_flight, "count", 1, NULL, NULL);
    CATENA(cluster, "node", "kill", "n1");
    cluster_signal(cluster, "n3", SIGCONT);
    cluster_signal(cluster, "coordinator", SIGCONT);
    await_expiry_of_a_new_session(cluster);

    int64_t count = stored_number(unnamed, "count");
    assert_int_equal(catena_drain(in_flight), CATENA_UNKNOWN_OUTCOME);
    assert_contains(catena_last_error(in_flight), "EXPIRED");
    must_put(in_flight, "key", "renewed");
    assert_int_equal(stored_number(in_flight, "count"), count);
    assert_int_equal(catena_db_put(named, catena_text("key"), catena_text("")), CATENA_EXPIRED);
    must_put(unnamed, "key", "renewed");
}

static void keep_points(uint64_t replicated, uint64_t durable, void *context)
{
    uint64_t *points = context;
    assert_true(replicated >= points[0] && durable >= points[1] && replicated >= durable);
    points[0] = replicated;
    points[1] = durable;
}

static void commit_points_wait_for_the_whole_chain(struct cluster *cluster)
{
    cluster_up(cluster, 2, "failure_timeout_ms=30000");
    catena *db = cluster_connect(cluster, "level=buffered");
    uint64_t points[2] = {0};
    catena_on_commit_point(db, keep_points, points);
    submit_increments(db, "count", 500, NULL, NULL);
    AWAIT(catena_poll(db, 100) == CATENA_OK && points[1] == 500);

    cluster_signal(cluster, "n2", SIGSTOP);
    submit_increments(db, "count", 500, NULL, NULL);
    assert_ok(catena_drain(db));
    assert_ok(catena_poll(db, 200));
    assert_int_equal(points[0], 500);
    cluster_signal(cluster, "n2", SIGCONT);
    AWAIT(catena_poll(db, 100) == CATENA_OK && points[1] == 1000);
    catena_on_commit_point(db, NULL, NULL);
}

static catena_status read_pair(catena_txn *txn, void *context)
{
    (void)context;
    assert_seen(txn, "left", "1");
    assert_seen(txn, "right", NULL);
    return CATENA_OK;
}

static void transactions_still_read_below_min_replicas(struct cluster *cluster)
{
    cluster_up(cluster, 2, NULL);
    catena *db = cluster_connect(cluster, NULL);
    must_put(db, "left", "1");
    CATENA(cluster, "node", "kill", "n2");
    AWAIT(strstr(CATENA(cluster, "status"), "min_replicas"));
    catena *handles[] = {db, cluster_connect(cluster, NULL)};
    for (size_t i = 0; i < COUNT_OF(handles); i++) {
        assert_int_equal(catena_db_delete(handles[i], catena_text("left"), NULL),
                         CATENA_NO_REPLICAS);
        assert_ok(catena_run(handles[i], read_pair, NULL));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(commits_whose_replies_die_with_the_head_apply_once),
        CLUSTER_TEST(commits_at_a_paused_head_apply_once),
        CLUSTER_TEST(a_counter_never_repeats_or_falls_while_the_head_moves),
        CLUSTER_TEST(a_new_process_resumes_by_name_and_fences_the_old),
        CLUSTER_TEST(an_unknown_outcome_is_settled_when_the_chain_answers_again),
        CLUSTER_TEST(lost_buffered_commits_are_reported),
        CLUSTER_TEST(an_expired_session_gives_an_explicit_error),
        CLUSTER_TEST(commit_points_wait_for_the_whole_chain),
        CLUSTER_TEST(transactions_still_read_below_min_replicas),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

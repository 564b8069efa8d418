/* A standalone store in the application's process. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/lib/handle.h"
#include "client/lib/home.h"
#include "common/base/memory.h"
#include "tests/unit/embed/rig.h"

static void expect_refusal(const char *name, const char *options, catena_status status,
                           const char *text)
{
    catena *db;
    char cause[400];
    assert_int_equal(catena_open_with_cause(folder(name), options, &db, cause, sizeof cause),
                     status);
    assert_null(db);
    if (!strstr(cause, text))
        fail_msg("expected \"%s\" in: %s", text, cause);
}

TEST(the_last_close_keeps_buffered_commits_and_frees_the_directory)
{
    catena *first = open_node("store", "level=buffered");
    catena *second = clone_of(first, NULL);
    put_text(first, "a", "1");
    catena_close(first);
    expect_refusal("store", NULL, CATENA_UNAVAILABLE, "in use");
    put_text(second, "b", "2");
    put_text(second, "c", "");
    catena_close(second);

    catena *db = open_node("store", "level=durable");
    expect_text(db, "a", "1");
    expect_text(db, "b", "2");
    expect_text(db, "c", "");
    expect_text(db, "d", NULL);
    catena_close(db);
}

TEST(bad_options_are_refused_with_their_cause)
{
    expect_refusal("store", "cache_sise=1m", CATENA_INVALID, "cache_size");
    expect_refusal("store", "level=safe", CATENA_INVALID, "level must be");
    expect_refusal("store", "workers=0", CATENA_INVALID, "workers");
    expect_refusal("store", "data_dir=/tmp", CATENA_INVALID, "an argument");
    expect_refusal("store", "name='open", CATENA_INVALID, "closing");
    assert_int_equal(access(folder("store"), F_OK), -1);

    char options[128];
    snprintf(options, sizeof options, "zookeeper=%s port=%u transport=tcp timeout_ms=50",
             address_at(0), sandbox.port + 1);
    expect_refusal("store", options, CATENA_UNAVAILABLE, "no answer from ZooKeeper");
}

TEST(it_prints_nothing_and_logs_to_its_directory)
{
    int kept = dup(STDERR_FILENO);
    int printed = memfd_create("printed", 0);
    dup2(printed, STDERR_FILENO);
    catena *db;
    catena_status status = catena_open(folder("a store"), "queue_size='192 MiB'", &db);
    catena_close(db);
    dup2(kept, STDERR_FILENO);
    close(kept);
    assert_ok(status);
    assert_int_equal(lseek(printed, 0, SEEK_END), 0);
    close(printed);
    assert_int_equal(access(folder("a store/node.log"), F_OK), 0);
}

TEST(it_takes_network_clients_only_when_given_a_port)
{
    catena *first = open_node("first", "level=buffered");
    catena *second = open_node("second", "level=buffered");
    put_text(first, "key", "first");
    expect_text(second, "key", NULL);
    catena_close(first);
    catena_close(second);

    first = open_node("first", "port=%u", sandbox.port + 1);
    catena *remote;
    assert_ok(catena_connect(address_at(1), NULL, &remote));
    catena *clone = clone_of(remote, NULL);
    catena_close(remote);
    expect_text(clone, "key", "first");
    catena_close(clone);
    catena_close(first);
}

TEST(a_clone_has_a_session_of_its_own)
{
    catena *db = open_node("store", "session=loader level=buffered");
    catena *clone = clone_of(db, NULL);
    for (int i = 0; i < 3; i++)
        put_text(db, "key", "value");
    put_text(clone, "key", "value");
    assert_int_equal(catena_last_serial(clone), 1);
    catena_close(clone);

    assert_int_equal(catena_clone(db, "workers=2", &clone), CATENA_INVALID);
    clone = clone_of(db, "session=loader");
    assert_int_equal(catena_last_serial(clone), 3);
    assert_int_equal(catena_db_put(db, catena_text("key"), catena_text("late")), CATENA_FENCED);
    expect_text(clone, "key", "value");
    catena_close(clone);
    catena_close(db);
}

TEST(the_largest_values_pass_in_both_directions)
{
    catena *db = open_node("store", "level=buffered");
    char *bytes = memset(allocate(CATENA_VALUE_SIZE_MAX + 1), 'v', CATENA_VALUE_SIZE_MAX + 1);
    catena_slice key = catena_text("key"), value = {bytes, CATENA_VALUE_SIZE_MAX}, found;
    for (int i = 0; i < 2; i++) {
        bytes[i] = 'w';
        assert_ok(catena_db_put(db, key, value));
    }
    assert_ok(catena_db_get(db, key, &found));
    assert_true(slice_equal(slice_from_user(found), slice_from_user(value)));
    catena_txn *txn;
    assert_ok(catena_begin(db, &txn));
    assert_ok(catena_get(txn, key, &found));
    assert_true(slice_equal(slice_from_user(found), slice_from_user(value)));
    catena_abort(txn);
    value.size++;
    assert_int_equal(catena_db_put(db, key, value), CATENA_LIMIT);
    catena_close(db);
    free(bytes);
}

static catena_txn *begin_with_put(catena *db, const char *key, const char *value)
{
    catena_txn *txn;
    assert_ok(catena_begin(db, &txn));
    assert_ok(catena_put(txn, catena_text(key), catena_text(value)));
    return txn;
}

/* The read makes the write run. */
static catena_txn *lock_key(catena *db, const char *key)
{
    catena_txn *txn = begin_with_put(db, key, "uncommitted");
    catena_slice value;
    assert_ok(catena_get(txn, catena_text(key), &value));
    return txn;
}

TEST(a_transaction_of_one_put_is_like_any_other)
{
    catena *db = open_node("store", "level=buffered");
    catena *other = clone_of(db, NULL);
    assert_ok(catena_commit(begin_with_put(db, "a", "1")));
    assert_ok(catena_commit(begin_with_put(db, "a", "2")));
    catena_abort(begin_with_put(db, "a", "aborted"));
    catena_txn *txn = lock_key(other, "a");
    assert_int_equal(catena_commit(begin_with_put(db, "a", "too late")), CATENA_CONFLICT);
    catena_abort(txn);
    expect_text(other, "a", "2");

    txn = begin_with_put(db, "a", "3");
    assert_ok(catena_put(txn, catena_text("b"), catena_text("4")));
    assert_ok(catena_commit(txn));
    expect_text(other, "a", "3");
    expect_text(other, "b", "4");
    assert_int_equal(catena_last_serial(db), 3);
    catena_close(other);
    catena_close(db);
}

TEST(a_stalled_thread_loses_its_locks_and_holds_up_nobody)
{
    catena *db = open_node("store", "level=buffered transaction_idle_ms=200");
    catena *away = clone_of(db, NULL);
    catena *stalled = clone_of(db, NULL);
    put_text(db, "key", "1");
    put_text(away, "key", "2");
    catena_txn *txn = lock_key(stalled, "key");

    /* This takes a place in line, and its thread does not come back for it. */
    catena_batch *batch;
    assert_ok(catena_batch_new(&batch));
    catena_batch_increment(batch, catena_text("key"), 1);
    assert_ok(catena_batch_submit(away, batch, NULL, NULL, NULL));

    expect_text(db, "key", "3");
    assert_int_equal(catena_commit(txn), CATENA_IDLE);
    assert_ok(catena_drain(away));
    catena_batch_free(batch);
    catena_close(stalled);
    catena_close(away);
    catena_close(db);
}

TEST(a_read_waits_until_what_it_saw_has_reached_its_level)
{
    catena *writer = open_node("store", "level=buffered persist_interval_ms=1h");
    catena *reader = clone_of(writer, "level=durable");
    expect_text(reader, "key", NULL);
    put_text(writer, "key", "first");
    put_text(writer, "key", "second");
    expect_text(reader, "key", "second");
    put_text(writer, "other", "its reply has the commit points");
    uint64_t durable;
    catena_commit_points(writer, NULL, &durable);
    assert_int_equal(durable, 2);
    catena_close(reader);
    catena_close(writer);
}

static const struct client_home *true_home;
static bool put_takes_effect;

static enum direct_result put_with_no_answer(struct client_socket *socket, struct direct_put *put)
{
    if (put_takes_effect)
        assert_int_equal(true_home->put(socket, put), DIRECT_DONE);
    return DIRECT_UNKNOWN;
}

TEST(a_direct_put_of_unknown_outcome_takes_effect_once)
{
    catena *db = open_node("store", "level=buffered");
    put_text(db, "key", "first");
    true_home = db->io->home;
    struct client_home home = *true_home;
    home.put = put_with_no_answer;
    db->io->home = &home;

    put_takes_effect = true;
    put_text(db, "key", "second");
    put_takes_effect = false;
    put_text(db, "key", "third");
    assert_int_equal(catena_commit(begin_with_put(db, "key", "fourth")), CATENA_CONFLICT);
    expect_text(db, "key", "third");
    assert_int_equal(catena_last_serial(db), 3);
    catena_close(db);
}

#define PERSISTED_COUNT 2000

static void write_until_killed(int report)
{
    catena *db = open_node("store", "level=buffered session=writer checkpoint_interval_ms=10");
    for (unsigned long count = 1;; count++) {
        char text[24];
        snprintf(text, sizeof text, "%lu", count);
        if (catena_db_put(db, catena_text("count"), catena_text(text)) != CATENA_OK ||
            (count == PERSISTED_COUNT &&
             (catena_persist(db) != CATENA_OK || write(report, "", 1) != 1)))
            _exit(1);
    }
}

TEST(after_kill_9_the_session_says_which_commits_survived)
{
    int report[2];
    assert_int_equal(pipe(report), 0);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0)
        write_until_killed(report[1]);
    close(report[1]);
    char byte;
    assert_int_equal(read(report[0], &byte, 1), 1);
    close(report[0]);
    kill(child, SIGKILL);
    assert_int_equal(waitpid(child, NULL, 0), child);

    catena *db = open_node("store", "session=writer");
    catena_slice count;
    assert_ok(catena_db_get(db, catena_text("count"), &count));
    assert_true(number_in(count) >= PERSISTED_COUNT);
    assert_int_equal(number_in(count), catena_last_serial(db));
    catena_close(db);
}

/* A limit on the size of files fails the writes to the queue beyond it. */
TEST(after_a_disk_error_every_call_names_the_cause)
{
    static const char filler[MIB];
    catena *db = open_node("store", "level=durable");
    catena *idle = clone_of(db, "level=buffered");
    put_text(idle, "key", "kept");
    assert_ok(catena_db_put(db, catena_text("filler"), (catena_slice){filler, sizeof filler}));

    struct rlimit former;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &former), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, former.rlim_max}), 0);
    catena_status status = catena_db_put(db, catena_text("key"), catena_text("in doubt"));
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &former), 0);
    assert_int_equal(status, CATENA_UNKNOWN_OUTCOME);
    assert_non_null(strstr(catena_last_error(db), "node has stopped"));

    catena_slice value;
    catena_txn *txn;
    assert_int_equal(catena_db_get(idle, catena_text("key"), &value), CATENA_UNAVAILABLE);
    assert_non_null(strstr(catena_last_error(idle), "queue"));
    assert_int_equal(catena_db_put(idle, catena_text("key"), value), CATENA_UNAVAILABLE);
    assert_int_equal(catena_begin(idle, &txn), CATENA_UNAVAILABLE);
    assert_int_equal(catena_persist(idle), CATENA_UNAVAILABLE);
    assert_int_equal(catena_settle(db, 0, NULL), CATENA_UNKNOWN_OUTCOME);

    catena *reopened = open_node("store", "level=durable");
    expect_text(reopened, "key", "kept");
    catena_close(reopened);
    catena_close(idle);
    catena_close(db);
}

#define OPEN_TEST(test) cmocka_unit_test_teardown(test, remove_nodes)

int main(void)
{
    const struct CMUnitTest tests[] = {
        OPEN_TEST(the_last_close_keeps_buffered_commits_and_frees_the_directory),
        OPEN_TEST(bad_options_are_refused_with_their_cause),
        OPEN_TEST(it_prints_nothing_and_logs_to_its_directory),
        OPEN_TEST(it_takes_network_clients_only_when_given_a_port),
        OPEN_TEST(a_clone_has_a_session_of_its_own),
        OPEN_TEST(the_largest_values_pass_in_both_directions),
        OPEN_TEST(a_transaction_of_one_put_is_like_any_other),
        OPEN_TEST(a_stalled_thread_loses_its_locks_and_holds_up_nobody),
        OPEN_TEST(a_read_waits_until_what_it_saw_has_reached_its_level),
        OPEN_TEST(a_direct_put_of_unknown_outcome_takes_effect_once),
        OPEN_TEST(after_kill_9_the_session_says_which_commits_survived),
        OPEN_TEST(after_a_disk_error_every_call_names_the_cause),
    };
    sandbox_open(&sandbox);
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    sandbox_close(&sandbox, failures == 0);
    return failures;
}

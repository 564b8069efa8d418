/* Exactly-once commits, through each way in which a session can be interrupted. */
#include <inttypes.h>
#include <stdio.h>

#include "tests/unit/client/script.h"

static void submit_three(catena *db)
{
    assert_int_equal(submit_increment(db, "x"), CATENA_OK);
    assert_int_equal(submit_increment(db, "y"), CATENA_OK);
    assert_int_equal(submit_increment(db, "z"), CATENA_OK);
}

static void commit_serial(catena *db, int serial, int previous)
{
    char command[64], reply[64];
    snprintf(command, sizeof command, "BATCH %d %d %d SET k v", serial, previous, previous);
    snprintf(reply, sizeof reply, "[0 %d 0 0]", 10 * serial);
    expect('a', command, reply);
    assert_int_equal(put(db, "k", "v"), CATENA_OK);
}

static void assert_loss(catena *db, uint64_t first, uint64_t last)
{
    uint64_t serials[2];
    assert_int_equal(catena_take_loss(db, &serials[0], &serials[1]), CATENA_OK);
    assert_int_equal(serials[0], first);
    assert_int_equal(serials[1], last);
}

static void restart_head(void)
{
    set_node('a', NODE_DOWN);
    set_node('a', NODE_UP);
    pass_ms(200);
}

TEST(a_batch_carries_its_operations_and_returns_its_number)
{
    catena *db;
    assert_int_equal(client_connect(script_io(), "a:1", NULL, &db), CATENA_OK);
    catena_batch *batch;
    assert_int_equal(catena_batch_new(&batch), CATENA_OK);
    catena_batch_put(batch, catena_text(""), catena_text(""));
    catena_batch_patch(batch, catena_text("p"), 7, catena_text("xy"));
    catena_batch_delete(batch, catena_text("d"));
    catena_batch_increment(batch, catena_text("n"), -3);
    expect_open();
    expect('a', "BATCH 1 0 0 SET '' '' SETRANGE p 7 xy DEL d INCRBY n -3", "[-3 10 0 0]");
    expect('a', "SESSION END", "+OK");
    int64_t number;
    assert_int_equal(catena_batch_commit(db, batch, &number), CATENA_OK);
    assert_true(number == -3);
    catena_batch_free(batch);
    catena_close(db);
}

TEST(a_batch_that_lost_a_write_never_commits)
{
    catena *db = connect_with(NULL);
    catena_batch *batch;
    assert_int_equal(catena_batch_new(&batch), CATENA_OK);
    assert_int_equal(catena_batch_patch(batch, catena_text("k"), SIZE_MAX, catena_text("v")),
                     CATENA_LIMIT);
    assert_int_equal(catena_batch_delete(batch, catena_text("k")), CATENA_LIMIT);
    assert_int_equal(catena_batch_commit(db, batch, NULL), CATENA_LIMIT);
    assert_int_equal(catena_batch_submit(db, batch, NULL, NULL, NULL), CATENA_LIMIT);
    assert_cause(db, "16 MiB");
    catena_batch_clear(batch);
    assert_int_equal(catena_batch_delete(batch, catena_text("k")), CATENA_OK);
    catena_batch_free(batch);
}

static void count_in_order(uint64_t serial, catena_status status, int64_t number, void *context)
{
    assert_int_equal(status, CATENA_OK);
    assert_int_equal(number, serial);
    assert_int_equal(serial, ++*(uint64_t *)context);
}

TEST(pipelined_commits_share_sends_and_keep_to_the_window)
{
    enum {
        COMMITS = 3000,
        WINDOW = 200
    };
    catena *db = connect_with("window=200");
    catena_batch *batch;
    assert_int_equal(catena_batch_new(&batch), CATENA_OK);
    expect_open();
    uint64_t done = 0;
    for (int i = 1; i <= COMMITS; i++) {
        char command[64], reply[64];
        snprintf(command, sizeof command, "BATCH %d %d * INCRBY n %d", i, i - 1, i);
        snprintf(reply, sizeof reply, "[%d %d 0 0]", i, i);
        expect('a', command, reply);
        catena_batch_clear(batch);
        catena_batch_increment(batch, catena_text("n"), i);
        uint64_t serial;
        assert_int_equal(catena_batch_submit(db, batch, count_in_order, &done, &serial), CATENA_OK);
        assert_int_equal(serial, i);
        assert_in_range(catena_pending(db), 1, WINDOW);
    }
    assert_int_equal(catena_drain(db), CATENA_OK);
    assert_int_equal(done, COMMITS);
    assert_true(seen.sends < COMMITS / 25);
    catena_batch_free(batch);
}

TEST(a_resume_ends_the_surviving_prefix_and_the_rest_is_sent_again)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 INCRBY x 1", NO_REPLY);
    expect('a', "BATCH 2 1 0 INCRBY y 1", NO_REPLY);
    expect('a', "BATCH 3 2 0 INCRBY z 1", NO_REPLY);
    then(kill_head);
    expect('b', "SESSION RESUME * 2", HANG_UP);
    expect('b', "SESSION RESUME * 3", "-NOREPLICAS one member");
    expect('b', "SESSION RESUME * 4", "[2 [2 22]]");
    expect('b', "BATCH 3 2 2 INCRBY z 1", "[33 10 0 0]");
    submit_three(db);
    assert_int_equal(catena_drain(db), CATENA_OK);
    assert_string_equal(seen.outcomes, "1:ok:0 2:ok:22 3:ok:33");
}

static void assert_failure_was_reported(void)
{
    assert_string_equal(seen.outcomes, "1:invalid:0");
}

TEST(commits_behind_a_failure_are_sent_again_once_it_is_reported)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 INCRBY x 1", "-ERR not an integer");
    expect('a', "BATCH 2 1 0 INCRBY y 1", "-SEQUENCE");
    expect('a', "BATCH 3 2 0 INCRBY z 1", "-SEQUENCE");
    expect('a', "BATCH 2 0 0 INCRBY y 1", "[22 10 0 0]");
    then(assert_failure_was_reported);
    expect('a', "BATCH 3 2 2 INCRBY z 1", "[33 20 0 0]");
    submit_three(db);
    assert_int_equal(catena_drain(db), CATENA_INVALID);
    assert_cause(db, "not an integer");
    assert_string_equal(seen.outcomes, "1:invalid:0 2:ok:22 3:ok:33");
    assert_int_equal(catena_drain(db), CATENA_OK);
}

TEST(a_failure_stays_one_if_the_head_dies_while_the_rest_is_sent_again)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 *", "-ERR not an integer");
    expect('a', "BATCH 2 1 0 *", "-SEQUENCE");
    expect('a', "BATCH 3 2 0 *", NO_REPLY);
    expect('a', "BATCH 2 0 0 *", NO_REPLY);
    then(kill_head);
    expect('b', "SESSION RESUME * 2", "[2 [2 22]]");
    expect('b', "BATCH 3 2 2 *", "[33 10 0 0]");
    submit_three(db);
    assert_int_equal(catena_drain(db), CATENA_INVALID);
    assert_string_equal(seen.outcomes, "1:invalid:0 2:ok:22 3:ok:33");
}

TEST(a_failure_whose_reply_was_lost_is_tried_again)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 *", "[11 10 0 0]");
    expect('a', "BATCH 2 1 0 *", NO_REPLY);
    expect('a', "BATCH 3 2 0 *", HANG_UP);
    expect('a', "SESSION RESUME * 2", "[1 [1 11]]");
    expect('a', "BATCH 2 1 1 *", "-ERR not an integer");
    expect('a', "BATCH 3 2 1 *", HANG_UP);
    expect('a', "SESSION RESUME * 3", "[1 []]");
    expect('a', "BATCH 3 1 1 *", "[33 20 0 0]");
    submit_three(db);
    assert_int_equal(catena_drain(db), CATENA_INVALID);
    assert_string_equal(seen.outcomes, "1:ok:11 2:invalid:0 3:ok:33");
}

TEST(a_reply_that_makes_no_sense_is_settled_by_a_resume)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 *", "+OK");
    expect('a', "SESSION RESUME * 2", "[1 [1 5]]");
    int64_t sum;
    assert_int_equal(catena_db_increment(db, catena_text("n"), 5, &sum), CATENA_OK);
    assert_int_equal(sum, 5);
}

TEST(a_waiting_commit_that_fails_gives_its_serial_back)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 SET k v", "-NOSPACE full");
    expect('a', "BATCH 1 0 0 DEL k", "[1 10 0 0]");
    assert_int_equal(put(db, "k", "v"), CATENA_NO_SPACE);
    int existed;
    assert_int_equal(catena_db_delete(db, catena_text("k"), &existed), CATENA_OK);
    assert_true(existed);
    assert_int_equal(catena_last_serial(db), 1);
}

static void pause_head(void)
{
    set_node('a', NODE_PAUSED);
}

TEST(a_timeout_leaves_sent_commits_unknown_until_the_next_resume)
{
    catena *db = connect_with("timeout_ms=400");
    expect_open();
    expect('a', "BATCH 1 0 0 *", NO_REPLY);
    expect('a', "BATCH 2 1 0 *", NO_REPLY);
    expect('a', "BATCH 3 2 0 *", NO_REPLY);
    then(pause_head);
    submit_three(db);
    assert_int_equal(catena_drain(db), CATENA_UNKNOWN_OUTCOME);
    assert_string_equal(seen.outcomes, "1:unknown:0 2:unknown:0 3:unknown:0");
    assert_int_equal(catena_settle(db, 2, NULL), CATENA_UNKNOWN_OUTCOME);
    assert_int_equal(put(db, "never", "sent"), CATENA_UNAVAILABLE);

    kill_head();
    expect('b', "SESSION RESUME * 2", "[2 [1 11 2 22]]");
    expect('b', "BATCH 4 2 2 SET k v", "[0 10 0 0]");
    assert_int_equal(put(db, "k", "v"), CATENA_OK);
    int64_t number;
    assert_int_equal(catena_settle(db, 2, &number), CATENA_OK);
    assert_int_equal(number, 22);
    assert_int_equal(catena_settle(db, 3, NULL), CATENA_ABORTED);
    assert_int_equal(catena_settle(db, 0, NULL), CATENA_ABORTED);
    assert_int_equal(catena_settle(db, 4, NULL), CATENA_NOT_FOUND);
}

TEST(a_read_after_an_unknown_outcome_first_fences_that_commit)
{
    catena *db = connect_with("timeout_ms=50");
    expect_open();
    expect('a', "BATCH 1 0 0 *", NO_REPLY);
    expect('a', "SESSION RESUME * 2", "[1 []]");
    expect('a', "GET k", "v");
    assert_int_equal(put(db, "k", "v"), CATENA_UNKNOWN_OUTCOME);
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_OK);
    assert_int_equal(catena_last_serial(db), 1);
}

TEST(polling_never_blocks_and_still_fails_over)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 *", NO_REPLY);
    then(kill_head);
    expect('b', "SESSION RESUME * 2", "[1 [1 11]]");
    assert_int_equal(submit_increment(db, "x"), CATENA_OK);
    for (int i = 0; i < 50 && catena_pending(db); i++) {
        pass_ms(1);
        uint64_t before_ns = seen.now_ns;
        assert_int_equal(catena_poll(db, 0), CATENA_OK);
        assert_int_equal(seen.now_ns, before_ns);
    }
    assert_string_equal(seen.outcomes, "1:ok:11");
}

TEST(a_loss_stops_the_commits_behind_it_until_it_is_taken)
{
    catena *db = connect_with("level=buffered");
    expect_open();
    for (int serial = 1; serial <= 3; serial++)
        commit_serial(db, serial, serial - 1);
    restart_head();
    expect('a', "SESSION RESUME * 2", "[1 []]");
    submit_three(db);
    assert_int_equal(catena_drain(db), CATENA_LOST);
    assert_string_equal(seen.outcomes, "4:lost:0 5:lost:0 6:lost:0");
    assert_cause(db, "commits 2 to 3 were lost");
    assert_int_equal(catena_last_serial(db), 1);
    assert_int_equal(submit_increment(db, "x"), CATENA_LOST);
    assert_int_equal(catena_persist(db), CATENA_LOST);

    commit_serial(db, 7, 1);
    restart_head();
    expect('a', "SESSION RESUME * 3", "[1 []]");
    assert_int_equal(catena_persist(db), CATENA_LOST);
    assert_loss(db, 2, 3);
    assert_int_equal(catena_persist(db), CATENA_LOST);
    assert_loss(db, 7, 7);
    assert_int_equal(catena_take_loss(db, &(uint64_t){0}, &(uint64_t){0}), CATENA_NOT_FOUND);
    expect('a', "FLUSHWAIT", "+OK");
    assert_int_equal(catena_persist(db), CATENA_OK);
}

TEST(a_loss_that_a_read_finds_fails_the_next_commit)
{
    catena *db = connect_with(NULL);
    expect_open();
    commit_serial(db, 1, 0);
    restart_head();
    expect('a', "SESSION RESUME * 2", "[0 []]");
    expect('a', "GET k", "nil");
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_NOT_FOUND);
    assert_int_equal(put(db, "k", "v"), CATENA_LOST);
    commit_serial(db, 2, 0);
}

TEST(persist_checks_for_a_loss_after_a_failover_in_its_midst)
{
    catena *db = connect_with("level=buffered");
    expect_open();
    commit_serial(db, 1, 0);
    expect('a', "FLUSHWAIT", NO_REPLY);
    then(kill_head);
    expect('b', "SESSION RESUME * 2", "[0 []]");
    assert_int_equal(catena_persist(db), CATENA_LOST);
}

static void note_points(uint64_t replicated, uint64_t durable, void *context)
{
    size_t size = strlen(seen.outcomes);
    snprintf(seen.outcomes + size, sizeof seen.outcomes - size, "(%" PRIu64 " %" PRIu64 ")",
             replicated, durable);
    assert_int_equal(catena_persist(context), CATENA_INVALID);
}

TEST(commit_points_follow_the_nodes_lsns)
{
    catena *db = connect_with("level=buffered");
    catena_on_commit_point(db, note_points, db);
    expect_open();
    for (int serial = 1; serial <= 100; serial++)
        commit_serial(db, serial, serial - 1);
    expect('a', "SESSION POINTS", "[9 0]");
    expect('a', "SESSION POINTS", "[29 10]");
    expect('a', "SESSION POINTS", "[1000 999]");
    expect('a', "FLUSHWAIT", "+OK");
    assert_int_equal(catena_poll(db, 1000), CATENA_OK);
    assert_int_equal(catena_poll(db, 1000), CATENA_OK);
    assert_int_equal(catena_persist(db), CATENA_OK);
    assert_string_equal(seen.outcomes, "(2 1)(100 31)(100 100)");

    uint64_t before_ns = seen.now_ns;
    assert_int_equal(catena_poll(db, 1000), CATENA_OK);
    assert_int_equal(seen.now_ns, before_ns);
}

TEST(a_question_left_by_a_poll_does_not_confuse_the_next_call)
{
    catena *db = connect_with("level=buffered");
    expect_open();
    commit_serial(db, 1, 0);
    expect('a', "SESSION POINTS", "[0 0]");
    expect('a', "BATCH 2 1 1 *", "[22 20 0 0]");
    expect('a', "SESSION POINTS", "[0 0]");
    expect('a', "GET k", "v");
    assert_int_equal(catena_poll(db, 0), CATENA_OK);
    assert_int_equal(submit_increment(db, "x"), CATENA_OK);
    assert_int_equal(catena_drain(db), CATENA_OK);
    assert_string_equal(seen.outcomes, "2:ok:22");
    pass_ms(50);
    assert_int_equal(catena_poll(db, 0), CATENA_OK);
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_OK);
}

TEST(a_named_session_goes_on_from_its_last_serial)
{
    expect('a', "SESSION OPEN loader * 1", "[41 [41 7]]");
    catena *db = connect_with("session=loader");
    assert_int_equal(catena_last_serial(db), 41);
    commit_serial(db, 42, 41);
}

TEST(a_fenced_handle_only_reads)
{
    expect_open();
    catena *db = connect_with("session=loader");
    expect('a', "BATCH 1 0 0 *", "-FENCED a newer holder");
    expect('a', "BATCH 2 1 0 *", "-FENCED a newer holder");
    expect('a', "BATCH 3 2 0 *", "-FENCED a newer holder");
    expect('a', "GET k", "v");
    submit_three(db);
    assert_int_equal(catena_drain(db), CATENA_FENCED);
    assert_string_equal(seen.outcomes, "1:fenced:0 2:fenced:0 3:fenced:0");
    assert_int_equal(put(db, "k", "v"), CATENA_FENCED);
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_OK);
}

TEST(fencing_makes_a_commit_in_flight_unknown_for_good)
{
    expect_open();
    catena *db = connect_with("session=loader");
    expect('a', "BATCH 1 0 0 *", HANG_UP);
    expect('a', "SESSION RESUME loader * 2", "-FENCED a newer holder");
    assert_int_equal(put(db, "k", "v"), CATENA_UNKNOWN_OUTCOME);
    assert_cause(db, "FENCED");
    assert_int_equal(catena_settle(db, 0, NULL), CATENA_UNKNOWN_OUTCOME);
    assert_int_equal(catena_persist(db), CATENA_FENCED);
}

TEST(a_commit_in_flight_is_not_repeated_in_a_renewed_session)
{
    catena *db = connect_with(NULL);
    expect_open();
    expect('a', "BATCH 1 0 0 *", HANG_UP);
    expect('a', "SESSION RESUME * 2", "-EXPIRED gone");
    assert_int_equal(put(db, "k", "v"), CATENA_UNKNOWN_OUTCOME);
    assert_cause(db, "EXPIRED");

    char old_name[sizeof seen.session];
    memcpy(old_name, seen.session, sizeof old_name);
    expect('a', "SESSION OPEN * 3", "[0 []]");
    commit_serial(db, 2, 0);
    assert_string_not_equal(seen.session, old_name);
    assert_int_equal(catena_settle(db, 1, NULL), CATENA_UNKNOWN_OUTCOME);
}

TEST(an_idle_unnamed_session_is_renewed_silently_but_persist_tells)
{
    catena *db = connect_with(NULL);
    expect_open();
    commit_serial(db, 1, 0);
    restart_head();
    expect('a', "SESSION RESUME * 2", "-EXPIRED gone");
    expect('a', "SESSION OPEN * 3", "[0 []]");
    commit_serial(db, 2, 0);
    assert_int_equal(catena_persist(db), CATENA_EXPIRED);
    expect('a', "FLUSHWAIT", "+OK");
    assert_int_equal(catena_persist(db), CATENA_OK);
}

TEST(expiry_with_buffered_commits_unsettled_is_told_once)
{
    catena *db = connect_with("level=buffered");
    expect_open();
    commit_serial(db, 1, 0);
    restart_head();
    expect('a', "SESSION RESUME * 2", "-EXPIRED gone");
    assert_int_equal(put(db, "k", "v"), CATENA_EXPIRED);
    expect('a', "SESSION OPEN * 3", "[0 []]");
    commit_serial(db, 2, 0);
    uint64_t replicated;
    catena_commit_points(db, &replicated, NULL);
    assert_int_equal(replicated, 0);
}

TEST(an_expired_named_session_is_not_renewed)
{
    expect_open();
    catena *db = connect_with("session=loader");
    restart_head();
    expect('a', "SESSION RESUME loader * 2", "-EXPIRED gone");
    assert_int_equal(put(db, "k", "v"), CATENA_EXPIRED);
    assert_int_equal(put(db, "k", "v"), CATENA_EXPIRED);
}

TEST(a_chain_below_min_replicas_refuses_writes_at_once_and_serves_reads)
{
    catena *db = connect_with(NULL);
    expect('a', "SESSION OPEN * 1", "-NOREPLICAS one member");
    expect('a', "GET k", "v");
    expect('a', "SESSION OPEN * 2", "[0 []]");
    assert_int_equal(put(db, "k", "v"), CATENA_NO_REPLICAS);
    catena_slice value;
    assert_int_equal(catena_db_get(db, catena_text("k"), &value), CATENA_OK);
    commit_serial(db, 1, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCRIPTED(a_batch_carries_its_operations_and_returns_its_number),
        SCRIPTED(a_batch_that_lost_a_write_never_commits),
        SCRIPTED(pipelined_commits_share_sends_and_keep_to_the_window),
        SCRIPTED(a_resume_ends_the_surviving_prefix_and_the_rest_is_sent_again),
        SCRIPTED(commits_behind_a_failure_are_sent_again_once_it_is_reported),
        SCRIPTED(a_failure_stays_one_if_the_head_dies_while_the_rest_is_sent_again),
        SCRIPTED(a_failure_whose_reply_was_lost_is_tried_again),
        SCRIPTED(a_reply_that_makes_no_sense_is_settled_by_a_resume),
        SCRIPTED(a_waiting_commit_that_fails_gives_its_serial_back),
        SCRIPTED(a_timeout_leaves_sent_commits_unknown_until_the_next_resume),
        SCRIPTED(a_read_after_an_unknown_outcome_first_fences_that_commit),
        SCRIPTED(polling_never_blocks_and_still_fails_over),
        SCRIPTED(a_loss_stops_the_commits_behind_it_until_it_is_taken),
        SCRIPTED(a_loss_that_a_read_finds_fails_the_next_commit),
        SCRIPTED(persist_checks_for_a_loss_after_a_failover_in_its_midst),
        SCRIPTED(commit_points_follow_the_nodes_lsns),
        SCRIPTED(a_question_left_by_a_poll_does_not_confuse_the_next_call),
        SCRIPTED(a_named_session_goes_on_from_its_last_serial),
        SCRIPTED(a_fenced_handle_only_reads),
        SCRIPTED(fencing_makes_a_commit_in_flight_unknown_for_good),
        SCRIPTED(a_commit_in_flight_is_not_repeated_in_a_renewed_session),
        SCRIPTED(an_idle_unnamed_session_is_renewed_silently_but_persist_tells),
        SCRIPTED(expiry_with_buffered_commits_unsettled_is_told_once),
        SCRIPTED(an_expired_named_session_is_not_renewed),
        SCRIPTED(a_chain_below_min_replicas_refuses_writes_at_once_and_serves_reads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

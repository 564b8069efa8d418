#include <stdio.h>

#include "node/txn/sessions.h"
#include "tests/unit/txn/rig.h"

#define TIMEOUT_MS 8000

static struct session_state attached;

static enum txn_result attach(struct rig *rig, const char *name, uint64_t owner, uint64_t attempt,
                              bool resume)
{
    enum txn_result result =
        txn_session_attach(rig->worker, slice_of_text(name), owner, attempt, resume, &attached);
    rig_drain(rig);
    return result;
}

static struct session_handle open_session(struct rig *rig, const char *name)
{
    assert_int_equal(attach(rig, name, 1, 1, false), TXN_OK);
    return attached.handle;
}

/* Writes the serial to the key "last", in place. */
static enum txn_result commit(struct rig *rig, struct session_commit session)
{
    char value[24];
    snprintf(value, sizeof value, "%llu", (unsigned long long)session.serial);
    assert_int_equal(txn_begin(rig->own, TXN_WILL_WRITE), TXN_OK);
    assert_int_equal(put_text(rig->own, "last", value), TXN_OK);
    enum txn_result result = txn_commit(rig->own, &session);
    rig_drain(rig);
    return result;
}

static enum txn_result commit_next(struct rig *rig, struct session_handle handle, uint64_t serial,
                                   uint64_t confirmed_serial, int64_t outcome)
{
    return commit(rig,
                  (struct session_commit){handle, serial, serial - 1, confirmed_serial, outcome});
}

static const char *outcomes(struct rig *rig)
{
    rig->text.size = 0;
    buffer_format(&rig->text, "%llu:", (unsigned long long)attached.last_serial);
    for (struct reader reader = reader_of(buffer_slice(&attached.outcomes)); reader.rest.size;) {
        unsigned long long serial = read_u64(&reader);
        buffer_format(&rig->text, " %llu=%lld", serial, (long long)read_u64(&reader));
    }
    return (const char *)rig->text.data;
}

TEST(a_commit_runs_once_and_only_in_sequence)
{
    struct rig *rig = *state;
    struct session_handle handle = open_session(rig, "s");
    assert_int_equal(handle.id, rig->queue.size);
    assert_int_equal(commit_next(rig, handle, 1, 0, 0), TXN_OK);
    assert_int_equal(commit(rig, (struct session_commit){handle, 5, 1, 0, 0}), TXN_OK);
    uint64_t lsn = rig->queue.size;

    assert_int_equal(commit_next(rig, handle, 1, 0, 0), TXN_SEQUENCE);
    assert_int_equal(commit_next(rig, handle, 7, 0, 0), TXN_SEQUENCE);
    assert_int_equal(commit(rig, (struct session_commit){handle, 4, 5, 0, 0}), TXN_SEQUENCE);
    assert_int_equal(txn_observed_lsn(rig->own), lsn);
    assert_false(txn_was_logged(rig->own));
    assert_int_equal(rig->queue.size, lsn);
    assert_string_equal(rig_get(rig, "last"), "5");

    struct txn *empty = rig_begin(rig, 0);
    assert_int_equal(txn_commit(empty, &(struct session_commit){handle, 6, 5, 0, 0}), TXN_OK);
    assert_true(txn_was_logged(empty) && txn_observed_lsn(empty) > lsn);
}

TEST(a_newer_connection_or_owner_fences_the_older)
{
    struct rig *rig = *state;
    struct session_handle first = open_session(rig, "s");
    assert_int_equal(commit_next(rig, first, 1, 0, 10), TXN_OK);
    assert_int_equal(attach(rig, "s", 1, 3, true), TXN_OK);
    struct session_handle second = attached.handle;
    uint64_t lsn = attached.lsn;
    assert_int_equal(commit_next(rig, first, 2, 0, 0), TXN_FENCED);
    assert_int_equal(txn_observed_lsn(rig->own), lsn);
    assert_int_equal(attach(rig, "s", 1, 3, true), TXN_FENCED);
    assert_int_equal(attach(rig, "s", 1, 2, false), TXN_FENCED);
    assert_int_equal(attach(rig, "s", 2, 9, true), TXN_FENCED);
    assert_int_equal(attached.lsn, lsn);

    assert_int_equal(attach(rig, "s", 2, 1, false), TXN_OK);
    assert_string_equal(outcomes(rig), "1: 1=10");
    assert_int_equal(commit_next(rig, second, 2, 0, 0), TXN_FENCED);
    assert_int_equal(txn_session_end(rig->worker, second, &lsn), TXN_FENCED);
}

TEST(an_ended_session_is_gone_even_if_its_name_returns)
{
    struct rig *rig = *state;
    struct session_handle handle = open_session(rig, "s");
    assert_int_equal(commit_next(rig, handle, 1, 0, 1), TXN_OK);
    uint64_t lsn;
    assert_int_equal(txn_session_end(rig->worker, handle, &lsn), TXN_OK);
    assert_int_equal(attach(rig, "s", 1, 2, true), TXN_EXPIRED);
    assert_int_equal(attached.lsn, lsn);
    open_session(rig, "s");
    assert_string_equal(outcomes(rig), "0:");
    assert_int_equal(commit_next(rig, handle, 1, 0, 0), TXN_EXPIRED);
    assert_int_equal(txn_observed_lsn(rig->own), lsn);
}

TEST(unconfirmed_outcomes_survive_a_failover_and_a_checkpoint)
{
    struct rig *rig = *state;
    struct session_handle handle = open_session(rig, "s");
    assert_int_equal(commit_next(rig, handle, 1, 0, 10), TXN_OK);
    assert_int_equal(commit_next(rig, handle, 2, 0, -20), TXN_OK);
    assert_int_equal(commit_next(rig, handle, 3, 1, 0), TXN_OK);
    rig_checkpoint(rig);
    assert_int_equal(commit_next(rig, handle, 4, 1, 40), TXN_OK);

    struct rig *follower = rig_new(rig_settings(), 2, NULL);
    rig_feed(follower, rig);
    assert_int_equal(attach(follower, "s", 1, 2, true), TXN_NOT_HEAD);
    rig_crash(rig);
    assert_true(rig_replay(rig, rig->queue.size));
    struct rig *heirs[] = {follower, rig};
    for (size_t i = 0; i < COUNT_OF(heirs); i++) {
        rig_lead(heirs[i]);
        assert_int_equal(attach(heirs[i], "s", 1, 1, true), TXN_FENCED);
        assert_int_equal(attach(heirs[i], "s", 1, 2, true), TXN_OK);
        assert_string_equal(outcomes(heirs[i]), "4: 2=-20 4=40");
        assert_int_equal(commit_next(heirs[i], attached.handle, 4, 1, 40), TXN_SEQUENCE);
    }
    rig_free(follower);
}

TEST(unconfirmed_outcomes_are_bounded)
{
    struct rig *rig = *state;
    struct session_handle handle = open_session(rig, "s");
    uint64_t serial = 1;
    for (; serial <= SESSION_UNCONFIRMED_MAX; serial++)
        assert_int_equal(commit_next(rig, handle, serial, 0, 1), TXN_OK);
    assert_int_equal(commit_next(rig, handle, serial, 0, 1), TXN_TOO_LARGE);
    assert_non_null(strstr(txn_error(rig->own), "4096"));
    assert_int_equal(commit_next(rig, handle, serial, 1, 1), TXN_OK);
    assert_int_equal(commit_next(rig, handle, serial + 1, serial - 1, 2), TXN_OK);
    assert_int_equal(attach(rig, "s", 1, 2, true), TXN_OK);
    assert_string_equal(outcomes(rig), "4098: 4097=1 4098=2");
}

TEST(names_and_the_number_of_sessions_are_bounded)
{
    struct rig *rig = *state;
    char name[SESSION_NAME_MAX + 2] = "";
    memset(name, 'n', SESSION_NAME_MAX + 1);
    assert_int_equal(attach(rig, name, 1, 1, false), TXN_TOO_LARGE);
    assert_non_null(strstr(attached.error, "128"));
    open_session(rig, name + 1);
    for (int i = 1; i < SESSIONS_MAX; i++) {
        snprintf(name, sizeof name, "%d", i);
        open_session(rig, name);
    }
    assert_int_equal(attach(rig, "one more", 1, 1, false), TXN_TOO_LARGE);
    assert_non_null(strstr(attached.error, "65536"));
    assert_int_equal(attach(rig, "1", 1, 2, true), TXN_OK);
}

TEST(without_log_room_a_session_does_not_change)
{
    struct rig *rig = *state;
    struct session_handle handle = open_session(rig, "s");
    uint64_t lsn;
    log_buffer_set_limit(rig->log, 0);
    assert_int_equal(txn_session_end(rig->worker, handle, &lsn), TXN_WAIT);
    assert_int_equal(attach(rig, "s", 1, 2, true), TXN_WAIT);
    log_buffer_set_limit(rig->log, 0);
    assert_int_equal(attach(rig, "t", 1, 1, false), TXN_WAIT);
    log_buffer_set_limit(rig->log, 0);
    assert_int_equal(commit_next(rig, handle, 1, 0, 0), TXN_WAIT);
    assert_int_equal(commit_next(rig, handle, 1, 0, 0), TXN_OK);
    assert_int_equal(rig_statistics(rig).sessions, 1);
}

static struct engine_settings expiring(void)
{
    struct engine_settings settings = rig_settings();
    settings.session_timeout_ms = TIMEOUT_MS;
    return settings;
}

TEST(only_a_session_with_no_connection_expires_and_on_every_member)
{
    struct rig *rig = rig_new_leader(expiring());
    struct session_handle fenced = open_session(rig, "kept");
    assert_int_equal(attach(rig, "kept", 1, 2, true), TXN_OK);
    struct session_handle kept = attached.handle;
    struct session_handle dropped = open_session(rig, "dropped");
    txn_session_detach(rig->worker, fenced);
    rig_follow(rig);
    txn_session_detach(rig->worker, dropped);
    rig_lead(rig);

    rig_run(rig, TIMEOUT_MS - 1);
    assert_int_equal(rig_statistics(rig).sessions, 2);
    rig_run(rig, TIMEOUT_MS / 2);
    assert_int_equal(commit_next(rig, dropped, 1, 0, 0), TXN_EXPIRED);
    assert_int_equal(commit_next(rig, kept, 1, 0, 0), TXN_OK);

    struct rig *follower = rig_new(expiring(), 2, NULL);
    rig_feed(follower, rig);
    rig_run(follower, 10 * TIMEOUT_MS);
    assert_int_equal(rig_statistics(follower).sessions, 1);
    rig_free(follower);
    rig_free(rig);
}

TEST(a_new_leader_gives_every_session_a_whole_timeout)
{
    struct rig *rig = rig_new_leader(expiring());
    txn_session_detach(rig->worker, open_session(rig, "s"));
    rig_run(rig, TIMEOUT_MS - 1);
    rig_follow(rig);
    rig_run(rig, TIMEOUT_MS);
    rig_lead(rig);
    rig_run(rig, TIMEOUT_MS - 1);
    assert_int_equal(rig_statistics(rig).sessions, 1);
    rig_run(rig, TIMEOUT_MS / 2);
    assert_int_equal(rig_statistics(rig).sessions, 0);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_commit_runs_once_and_only_in_sequence),
        RIG_TEST(a_newer_connection_or_owner_fences_the_older),
        RIG_TEST(an_ended_session_is_gone_even_if_its_name_returns),
        RIG_TEST(unconfirmed_outcomes_survive_a_failover_and_a_checkpoint),
        RIG_TEST(unconfirmed_outcomes_are_bounded),
        RIG_TEST(names_and_the_number_of_sessions_are_bounded),
        RIG_TEST(without_log_room_a_session_does_not_change),
        cmocka_unit_test(only_a_session_with_no_connection_expires_and_on_every_member),
        cmocka_unit_test(a_new_leader_gives_every_session_a_whole_timeout),
    };
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    buffer_free(&attached.outcomes);
    return failures;
}

/* A client of libcatena. It believes all that the library says of its session: outcomes, commit
 * points, losses, and the last serial after a restart. The audit then holds the library to it. */
#include <inttypes.h>
#include <stdio.h>

#include "tests/sim/chance.h"
#include "tests/sim/probe.h"
#include "tests/sim/trace.h"
#include "tests/sim/transaction.h"

#define PIPELINE_MAX 24

struct commit {
    uint64_t serial;
    struct attempt *attempt;
};

struct session {
    struct client *client;
    catena *db;
    bool named;
    bool may_be_fenced; /* by an earlier try to connect, whose request is still on its way */
    bool fenced;
    uint32_t number;         /* in the transcript */
    struct attempt *running; /* the latest run of a transaction function */
    bool commit_requested;   /* by that run */
    struct buffer commits;   /* of this handle, oldest first */
};

static struct commit *commits_of(const struct session *session, size_t *count)
{
    *count = session->commits.size / sizeof(struct commit);
    return (struct commit *)(void *)session->commits.data;
}

static void remember(struct session *session, uint64_t serial, struct attempt *attempt)
{
    buffer_append(&session->commits,
                  slice_of(&(struct commit){serial, attempt}, sizeof(struct commit)));
}

static void promise(struct session *session, enum level level, uint64_t last_serial)
{
    size_t count;
    struct commit *commits = commits_of(session, &count);
    uint64_t now_ns = cluster_now_ns(session->client->workload->cluster);
    for (size_t i = 0; i < count; i++)
        if (commits[i].serial <= last_serial && commits[i].attempt->outcome == OUTCOME_COMMITTED)
            attempt_promise(commits[i].attempt, level, now_ns);
}

static void points_moved(uint64_t replicated, uint64_t durable, void *context)
{
    promise(context, LEVEL_REPLICATED, replicated);
    promise(context, LEVEL_DURABLE, durable);
}

static void disown(struct session *session, uint64_t first_serial, uint64_t last_serial)
{
    size_t count;
    struct commit *commits = commits_of(session, &count);
    for (size_t i = 0; i < count; i++) {
        struct attempt *attempt = commits[i].attempt;
        if (commits[i].serial < first_serial || commits[i].serial > last_serial)
            continue;
        if (attempt->outcome == OUTCOME_COMMITTED)
            client_end(session->client, attempt, OUTCOME_LOST);
        else if (attempt->outcome == OUTCOME_UNKNOWN)
            client_end(session->client, attempt, OUTCOME_FAILED);
    }
}

static void take_losses(struct session *session)
{
    for (uint64_t first, last; catena_take_loss(session->db, &first, &last) == CATENA_OK;) {
        trace_event(session->client->name, "client-told-of-loss", "serials %" PRIu64 " to %" PRIu64,
                    first, last);
        disown(session, first, last);
    }
}

static enum outcome outcome_of(struct session *session, catena_status status)
{
    if (status == CATENA_FENCED && session->may_be_fenced) {
        session->fenced = true;
        return OUTCOME_FAILED;
    }
    switch (status) {
    case CATENA_OK:
        return OUTCOME_COMMITTED;
    case CATENA_UNKNOWN_OUTCOME:
        return OUTCOME_UNKNOWN;
    case CATENA_NO_SPACE:
        tally_add(trace_tally(), "client-told-no-space", 1);
        return OUTCOME_FAILED;
    case CATENA_CONFLICT:
    case CATENA_UNAVAILABLE:
    case CATENA_NO_REPLICAS:
    case CATENA_IDLE:
    case CATENA_LOST:
    case CATENA_ABORTED:
        return OUTCOME_FAILED;
    default:
        trace_fail("%s was told \"%s\": %s", session->client->name, catena_strerror(status),
                   catena_last_error(session->db));
    }
}

/* Asks again about a commit of unknown outcome, as a careful application would. */
static catena_status settle(struct session *session, uint64_t serial, int64_t *number)
{
    catena_status status = catena_settle(session->db, serial, number);
    if (status != CATENA_UNKNOWN_OUTCOME)
        trace_event(session->client->name, "client-settled-unknown", "%s", catena_strerror(status));
    return status;
}

static void end_commit(struct session *session, struct attempt *attempt, catena_status status,
                       int64_t number)
{
    if (status == CATENA_UNKNOWN_OUTCOME && !one_in(session->client->world, 4))
        status = settle(session, 0, &number);
    if (status == CATENA_OK && attempt_writes(attempt))
        remember(session, catena_last_serial(session->db), attempt);
    if (status == CATENA_OK && attempt->amount)
        attempt->total = (uint64_t)number;
    client_end(session->client, attempt, outcome_of(session, status));
}

static catena_status run_body(catena_txn *txn, void *context)
{
    struct session *session = context;
    if (session->running)
        client_end(session->client, session->running,
                   session->commit_requested ? OUTCOME_FAILED : OUTCOME_ABORTED);
    session->running = client_begin(session->client, session->number);
    catena_status status = transaction_perform(session->client, txn, session->running);
    session->commit_requested = status == CATENA_OK;
    return status;
}

static catena_status run_once(struct session *session)
{
    catena_txn *txn;
    catena_status status = catena_begin(session->db, &txn);
    if (status != CATENA_OK)
        return status;
    if ((status = run_body(txn, session)) == CATENA_OK)
        return catena_commit(txn);
    catena_abort(txn);
    return status;
}

static void transact(struct session *session)
{
    session->running = NULL;
    catena_status status = one_in(session->client->world, 3)
                               ? run_once(session)
                               : catena_run(session->db, run_body, session);
    if (session->running && session->commit_requested)
        end_commit(session, session->running, status, 0);
    else if (outcome_of(session, status) == OUTCOME_FAILED && session->running)
        client_end(session->client, session->running, OUTCOME_ABORTED);
}

static void get(struct session *session)
{
    struct span span = client_any_span(session->client);
    span.count = 1;
    span.first -= register_moves(span.first);
    struct key key = register_key(span.first, 0);
    struct attempt *attempt = client_begin(session->client, 0);
    catena_slice value;
    catena_status status = catena_db_get(session->db, to_catena(key_slice(&key)), &value);
    if (status == CATENA_OK)
        span_add(&span, key_slice(&key), from_catena(value));
    if (status == CATENA_OK || status == CATENA_NOT_FOUND)
        span_record(&span, attempt);
    client_end(session->client, attempt,
               outcome_of(session, status == CATENA_NOT_FOUND ? CATENA_OK : status));
}

static bool put(struct session *session)
{
    struct attempt *attempt = client_begin(session->client, session->number);
    struct buffer value = {0};
    struct key key = client_write_receipt(session->client, attempt, &value);
    attempt->resendable = true;
    catena_status status =
        catena_db_put(session->db, to_catena(key_slice(&key)), to_catena(buffer_slice(&value)));
    buffer_free(&value);
    end_commit(session, attempt, status, 0);
    return status == CATENA_OK;
}

static struct attempt *fill_batch(struct session *session, catena_batch *batch)
{
    struct client *client = session->client;
    struct attempt *attempt = client_begin(client, session->number);
    attempt->resendable = true;
    catena_batch_clear(batch);
    struct buffer value = {0};
    struct key key = client_write_receipt(client, attempt, &value);
    catena_batch_put(batch, to_catena(key_slice(&key)), to_catena(buffer_slice(&value)));
    if (one_in(client->world, 3)) {
        key = client_write_receipt(client, attempt, &value);
        catena_batch_patch(batch, to_catena(key_slice(&key)), 0, to_catena(buffer_slice(&value)));
    }
    buffer_free(&value);
    if (!one_in(client->world, 4)) {
        attempt->amount = sim_world_random(client->world, 1, 1000000);
        catena_batch_increment(batch, catena_text(COUNTER_KEY), (int64_t)attempt->amount);
    }
    return attempt;
}

static void commit_batch(struct session *session, catena_batch *batch)
{
    struct attempt *attempt = fill_batch(session, batch);
    int64_t number = 0;
    catena_status status = catena_batch_commit(session->db, batch, &number);
    end_commit(session, attempt, status, number);
}

struct submission {
    struct session *session;
    struct attempt *attempt;
    uint64_t serial; /* 0 until it has ended */
};

static void submission_ended(uint64_t serial, catena_status status, int64_t number, void *context)
{
    struct submission *submission = context;
    if (!submission->serial)
        remember(submission->session, serial, submission->attempt);
    submission->serial = serial;
    if (status == CATENA_OK && submission->attempt->amount)
        submission->attempt->total = (uint64_t)number;
    client_end(submission->session->client, submission->attempt,
               outcome_of(submission->session, status));
}

static void pipeline(struct session *session, catena_batch *batch)
{
    struct sim_world *world = session->client->world;
    struct submission submissions[PIPELINE_MAX];
    size_t count = any_scale(world, 2, PIPELINE_MAX);
    for (size_t i = 0; i < count; i++) {
        submissions[i] = (struct submission){session, fill_batch(session, batch), 0};
        if (catena_batch_submit(session->db, batch, submission_ended, &submissions[i], NULL) !=
            CATENA_OK)
            client_end(session->client, submissions[i].attempt, OUTCOME_ABORTED);
        if (one_in(world, 3))
            catena_poll(session->db, one_in(world, 4));
    }
    catena_drain(session->db);
    for (size_t i = 0; i < count; i++) {
        struct submission *submission = &submissions[i];
        if (submission->attempt->outcome != OUTCOME_UNKNOWN)
            continue;
        REQUIRE(submission->serial, "#%" PRIu64 " never ended", submission->attempt->id);
        int64_t number = 0;
        catena_status status = settle(session, submission->serial, &number);
        if (status == CATENA_UNKNOWN_OUTCOME)
            break;
        submission_ended(submission->serial, status, number, submission);
    }
}

static bool persist(struct session *session)
{
    if (outcome_of(session, catena_persist(session->db)) != OUTCOME_COMMITTED)
        return false;
    promise(session, LEVEL_DURABLE, UINT64_MAX);
    return true;
}

static void change_level(struct session *session)
{
    enum level level = client_any_level(session->client);
    if (catena_set_level(session->db, (catena_level)level) == CATENA_OK)
        session->client->level = level;
}

static bool connect_session(struct session *session)
{
    struct client *client = session->client;
    const char *source = one_in(client->world, 2) ? "head" : "replica";
    uint64_t timeout_ms = any_scale(client->world, 300, 10000);
    uint64_t window = any_scale(client->world, 2, 64);
    char options[160];
    snprintf(options, sizeof options,
             "level=%s read_from=%s timeout_ms=%" PRIu64 " window=%" PRIu64 " %s%s",
             level_word(client->level), source, timeout_ms, window,
             session->named ? "session=" : "", session->named ? client->name : "");
    const char *addresses = (const char *)client->workload->cluster->addresses.data;
    catena_status status =
        client_connect(&client->application.io, addresses, options, &session->db);
    REQUIRE(status != CATENA_INVALID && status != CATENA_PROTOCOL, "%s cannot connect: %s",
            client->name, catena_strerror(status));
    session->may_be_fenced |= session->named && status != CATENA_OK;
    session->fenced = false;
    if (status != CATENA_OK)
        return false;

    if (!session->named) {
        session->number += CLIENTS_MAX;
    } else if (session->commits.size > 0) {
        uint64_t last_serial = catena_last_serial(session->db);
        trace_event(client->name, "client-resumed-by-name", "at serial %" PRIu64, last_serial);
        disown(session, last_serial + 1, UINT64_MAX);
        promise(session, LEVEL_DURABLE, last_serial);
    }
    session->commits.size = 0;
    catena_on_commit_point(session->db, points_moved, session);
    return true;
}

static void disconnect_session(struct session *session)
{
    catena_close(session->db);
    session->db = NULL;
}

static void act(struct session *session, catena_batch *batch)
{
    size_t choice = any_below(session->client->world, 100);
    if (choice < 45)
        transact(session);
    else if (choice < 62)
        get(session);
    else if (choice < 68)
        put(session);
    else if (choice < 80)
        commit_batch(session, batch);
    else if (choice < 90)
        pipeline(session, batch);
    else if (choice < 93)
        persist(session);
    else if (choice < 96)
        catena_poll(session->db, 5);
    else
        change_level(session);
}

void library_client_run(void *context)
{
    struct client *client = context;
    struct session session = {
        .client = client,
        .named = one_in(client->world, 2),
        .number = (uint32_t)client->index + 1,
    };
    catena_batch *batch;
    INVARIANT(catena_batch_new(&batch) == CATENA_OK);
    for (bool finished = false; !finished;) {
        if (client->application.crashed) {
            disconnect_session(&session);
            application_restart(&client->application);
        }
        client_think(client);
        if (!session.db && !connect_session(&session))
            continue;
        if (client->workload->finishing)
            finished = put(&session) && persist(&session);
        else
            act(&session, batch);
        take_losses(&session);
        if (session.fenced || one_in(client->world, 100))
            disconnect_session(&session);
    }
    disconnect_session(&session);
    catena_batch_free(batch);
    buffer_free(&session.commits);
}

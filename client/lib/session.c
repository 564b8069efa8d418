#include "client/lib/session.h"

#include <inttypes.h>

#include "client/lib/home.h"
#include "client/lib/status.h"

/* Submitted commits are sent once they reach this size, or this share of the window. */
#define GATHERED_SIZE_MAX (32 * KIB)
#define SENDS_PER_WINDOW 4

#define POINTS_INTERVAL_NS (10 * NS_PER_MS)

/* A session that is not ended expires, so closing need not wait long for that. */
#define END_PATIENCE_NS (250 * NS_PER_MS)

void client_session_init(struct client_session *session, struct route *route,
                         const struct client_options *options, struct error *error)
{
    client_exchange_init(&session->exchange, route, options, error);
    session->timeout_ns = options->timeout_ms * NS_PER_MS;
}

static uint64_t now_ns(const struct client_session *session)
{
    return route_now_ns(session->exchange.route);
}

static catena_status report(struct client_session *session, const struct setback *setback)
{
    if (setback->status != CATENA_OK)
        *session->exchange.error = setback->cause;
    return setback->status;
}

/* Takes a step. If nothing happened, waits until something may, but not past `until_ns`. Commits
 * that have been stalled for the whole timeout end. False if the time is up. */
static bool advance(struct client_session *session, uint64_t until_ns)
{
    struct exchange *exchange = &session->exchange;
    session->gathered_count = session->gathered_size = 0;
    bool progressed = client_exchange_step(exchange);
    uint64_t now = now_ns(session);
    if (!exchange->route->channel.socket && client_doom(exchange->route->survey->io)) {
        client_exchange_time_out(exchange);
        return false;
    }

    if (exchange->pipeline.count) {
        if (!session->stall_deadline_ns || session->stall_ended_count != exchange->ended_count) {
            session->stall_deadline_ns = now + session->timeout_ns;
            session->stall_ended_count = exchange->ended_count;
        } else if (now >= session->stall_deadline_ns) {
            client_exchange_time_out(exchange);
            return now < until_ns;
        }
    }
    if (now >= until_ns)
        return false;
    if (!progressed && exchange->refusal.status == CATENA_OK)
        route_wait(exchange->route, exchange->pipeline.count
                                        ? min_u64(until_ns, session->stall_deadline_ns)
                                        : until_ns);
    return true;
}

/* The time that the application spent away is not held against the commits. */
static void wait_for_room(struct client_session *session, size_t size)
{
    const struct pipeline *pipeline = &session->exchange.pipeline;
    if (!pipeline_has_room(pipeline, size))
        session->stall_deadline_ns = 0;
    while (!pipeline_has_room(pipeline, size))
        advance(session, UINT64_MAX);
}

void client_session_drain(struct client_session *session)
{
    struct exchange *exchange = &session->exchange;
    session->stall_deadline_ns = 0;
    while (exchange->pipeline.count)
        advance(session, UINT64_MAX);
    if (exchange->question == QUESTION_NONE)
        return;

    /* A resume whose reply is skipped is simply made again. */
    exchange->question = QUESTION_NONE;
    if (exchange->route->ready)
        channel_skip_replies(&exchange->route->channel);
}

catena_status client_session_attach(struct client_session *session, uint64_t deadline_ns)
{
    struct exchange *exchange = &session->exchange;
    if (exchange->closed)
        return report(session, &exchange->refusal);
    route_refresh(exchange->route);
    for (bool in_time = true; !client_exchange_attached(exchange) || !exchange->route->ready;) {
        if (!in_time)
            return route_time_out(exchange->route, exchange->error);
        in_time = advance(session, deadline_ns);
        if (exchange->refusal.status != CATENA_OK)
            return report(session, &exchange->refusal);
    }
    return CATENA_OK;
}

catena_status client_session_connect(struct client_session *session, uint64_t deadline_ns)
{
    struct exchange *exchange = &session->exchange;
    struct route *route = exchange->route;
    catena_status status = route_connect(route, deadline_ns, exchange->error);
    if (status != CATENA_OK || client_exchange_attached(exchange) ||
        session->tried_generation == route->generation ||
        (!exchange->named && ledger_is_final(&exchange->ledger)))
        return status;

    /* A chain that refuses the resume may still serve reads. */
    if (client_session_attach(session, deadline_ns) == CATENA_UNAVAILABLE)
        return CATENA_UNAVAILABLE;
    session->tried_generation = route->generation;
    return route_connect(route, deadline_ns, exchange->error);
}

catena_status client_session_admit(struct client_session *session)
{
    struct exchange *exchange = &session->exchange;
    catena_status status =
        report(session, exchange->closed ? &exchange->refusal : &exchange->notice);
    exchange->notice.status = CATENA_OK;
    return status;
}

static catena_status enqueue(struct client_session *session, struct pending_commit commit,
                             struct operations operations)
{
    struct exchange *exchange = &session->exchange;
    if (exchange->pipeline.count == 0 && !commit.transaction_generation)
        route_refresh(exchange->route);
    commit.serial = exchange->next_serial;
    if (!pipeline_push(&exchange->pipeline, commit, operations))
        return OUT_OF_MEMORY(exchange->error);
    exchange->next_serial++;
    return CATENA_OK;
}

struct awaited_result {
    catena_status status;
    int64_t number;
};

static void keep_result(uint64_t serial, catena_status status, int64_t number, void *context)
{
    (void)serial;
    *(struct awaited_result *)context = (struct awaited_result){status, number};
}

catena_status client_session_commit(struct client_session *session, struct operations operations,
                                    uint64_t transaction_generation, int64_t *number)
{
    struct awaited_result result = {0};
    struct pending_commit commit = {.transaction_generation = transaction_generation,
                                    .awaited = true,
                                    .done = keep_result,
                                    .context = &result};
    catena_status status = enqueue(session, commit, operations);
    if (status != CATENA_OK) {
        if (transaction_generation)
            route_drop(session->exchange.route, "out of memory");
        return status;
    }
    client_session_drain(session);
    if (number && result.status == CATENA_OK)
        *number = result.number;
    return result.status;
}

catena_status client_session_submit(struct client_session *session, struct operations operations,
                                    catena_commit_fn *done, void *context, uint64_t *serial)
{
    struct exchange *exchange = &session->exchange;
    wait_for_room(session, operations.bytes.size);
    catena_status status = client_session_admit(session);
    if (status == CATENA_OK)
        status = client_exchange_loss(exchange);
    if (status == CATENA_OK)
        status =
            enqueue(session, (struct pending_commit){.done = done, .context = context}, operations);
    if (status != CATENA_OK)
        return status;
    if (serial)
        *serial = exchange->next_serial - 1;

    session->gathered_count++;
    session->gathered_size += operations.bytes.size;
    if (exchange->pipeline.count == 1 || session->gathered_size >= GATHERED_SIZE_MAX ||
        session->gathered_count >= exchange->pipeline.window / SENDS_PER_WINDOW)
        advance(session, 0);
    return CATENA_OK;
}

/* When to step again for the sake of the commit points, if no reply comes before. */
static uint64_t watch_points(struct client_session *session)
{
    struct exchange *exchange = &session->exchange;
    if (exchange->pipeline.count)
        return UINT64_MAX;
    uint64_t now = now_ns(session);
    if (now >= session->points_due_ns) {
        client_exchange_ask_points(exchange);
        session->points_due_ns = now + POINTS_INTERVAL_NS;
    }
    return session->points_due_ns;
}

catena_status client_session_poll(struct client_session *session, uint64_t wait_ns)
{
    struct exchange *exchange = &session->exchange;
    uint64_t until_ns = now_ns(session) + wait_ns;
    uint64_t ended_count = exchange->ended_count;
    uint64_t replicated = exchange->told_replicated;
    uint64_t durable = exchange->told_durable;

    while (exchange->pipeline.count || !ledger_is_final(&exchange->ledger)) {
        if (exchange->closed)
            return report(session, &exchange->refusal);
        uint64_t step_until_ns = min_u64(until_ns, watch_points(session));
        bool in_time = advance(session, step_until_ns) || step_until_ns < until_ns;
        if (exchange->ended_count != ended_count || exchange->told_replicated != replicated ||
            exchange->told_durable != durable)
            break;
        if (client_doom(exchange->route->survey->io))
            return route_time_out(exchange->route, exchange->error);
        if (exchange->refusal.status != CATENA_OK || !in_time)
            return report(session, &exchange->refusal);
    }
    return CATENA_OK;
}

/* CATENA_OK if every commit that was answered is known to be in the head's log. */
static catena_status vouch_for_commits(struct client_session *session)
{
    struct exchange *exchange = &session->exchange;
    if (client_exchange_loss(exchange) != CATENA_OK) {
        exchange->notice.status = CATENA_OK;
        return CATENA_LOST;
    }
    if (!exchange->unverified)
        return CATENA_OK;
    exchange->unverified = false;
    return REFUSE(exchange->error, CATENA_EXPIRED,
                  "the session expired before its commits up to %" PRIu64
                  " were known to be durable",
                  exchange->ledger.renewed_serial);
}

catena_status client_session_persist(struct client_session *session)
{
    struct exchange *exchange = &session->exchange;
    struct slice command = slice_of_text("FLUSHWAIT");
    uint64_t deadline_ns = now_ns(session) + session->timeout_ns;
    catena_status status;
    do {
        status = ledger_is_final(&exchange->ledger)
                     ? route_connect(exchange->route, deadline_ns, exchange->error)
                     : client_session_attach(session, deadline_ns);
        if (status == CATENA_OK)
            status = vouch_for_commits(session);
        struct reply reply;
        if (status == CATENA_OK)
            status = route_call(exchange->route, &command, 1, deadline_ns, &reply, exchange->error);
    } while (status == CATENA_CONFLICT && now_ns(session) < deadline_ns);

    if (status == CATENA_OK) {
        ledger_mark_durable(&exchange->ledger);
        client_exchange_tell_points(exchange);
    }
    return status == CATENA_CONFLICT ? route_time_out(exchange->route, exchange->error) : status;
}

catena_status client_session_settle(struct client_session *session, uint64_t serial,
                                    int64_t *number)
{
    struct exchange *exchange = &session->exchange;
    const struct verdict *verdict = ledger_verdict(&exchange->ledger, serial);
    if (!verdict)
        return CATENA_NOT_FOUND;
    serial = verdict->serial;

    catena_status status = CATENA_OK;
    if (verdict->status == CATENA_UNKNOWN_OUTCOME && exchange->ledger.open_verdicts)
        status = client_session_attach(session, now_ns(session) + session->timeout_ns);
    verdict = ledger_verdict(&exchange->ledger, serial);
    if (verdict->status == CATENA_UNKNOWN_OUTCOME)
        return REFUSE(exchange->error, CATENA_UNKNOWN_OUTCOME,
                      "commit %" PRIu64 " may or may not have taken effect: %s", serial,
                      status == CATENA_OK ? "its session expired" : exchange->error->text);
    if (verdict->status == CATENA_ABORTED)
        return REFUSE(exchange->error, CATENA_ABORTED, "commit %" PRIu64 " did not take effect",
                      serial);
    if (number)
        *number = verdict->number;
    return CATENA_OK;
}

void client_session_close(struct client_session *session)
{
    struct exchange *exchange = &session->exchange;
    client_session_drain(session);
    if (!exchange->named && client_exchange_attached(exchange)) {
        struct slice command[] = {slice_of_text("SESSION"), slice_of_text("END")};
        uint64_t deadline_ns = now_ns(session) + min_u64(session->timeout_ns, END_PATIENCE_NS);
        struct reply reply;
        struct error ignored;
        channel_call(&exchange->route->channel, command, COUNT_OF(command), deadline_ns, &reply,
                     &ignored);
    }
    client_exchange_free(exchange);
}

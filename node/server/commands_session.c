/* Taking, giving up and asking about a client session. */
#include "node/server/call.h"

#define OUTCOME_SIZE 16

static void write_state(struct call *call, const struct session_state *state)
{
    resp_write_array(&call->reply, 2);
    resp_write_integer(&call->reply, (int64_t)state->last_serial);
    resp_write_array(&call->reply, 2 * (state->outcomes.size / OUTCOME_SIZE));
    for (struct reader reader = reader_of(buffer_slice(&state->outcomes)); reader.rest.size;)
        resp_write_integer(&call->reply, (int64_t)read_u64(&reader));
}

static bool read_holder(struct call *call, uint64_t *owner, uint64_t *attempt)
{
    return call_natural(call, call->arguments[3], owner) &&
           call_natural(call, call->arguments[4], attempt) &&
           (*owner > 0 || call_fail(call, "ERR the owner must be above 0"));
}

static void attach(struct call *call, bool resume)
{
    uint64_t owner = 0;
    uint64_t attempt = 0;
    if (!read_holder(call, &owner, &attempt))
        return;

    /* The client takes this answer as final, so no failure may undo it. */
    call->level = LEVEL_DURABLE;
    struct session_state state = {0};
    enum txn_result result = txn_session_attach(call->executor->txn_worker, call->arguments[2],
                                                owner, attempt, resume, &state);
    if (result == TXN_TOO_LARGE) {
        call_fail(call, "LIMIT %s", state.error);
    } else if (call_check_logged(call, result)) {
        caller_detach_session(call->caller, call->executor);
        call->caller->session = state.handle;
        call->caller->last_serial = state.last_serial;
        call_hold(call, state.lsn, HOLD_LOGGED);
        write_state(call, &state);
    }
    buffer_free(&state.outcomes);
}

static void open_session(struct call *call)
{
    /* A client that gave up has tried again, and this would take the session from that try. */
    if (call->caller->gave_up)
        call_hang_up(call);
    else
        attach(call, false);
}

static void resume_session(struct call *call)
{
    attach(call, true);
}

static void end_session(struct call *call)
{
    struct caller *caller = call->caller;
    if (caller->session.id == 0) {
        call_fail(call, "ERR this connection has no session");
        return;
    }
    uint64_t lsn;
    if (!call_check_logged(call,
                           txn_session_end(call->executor->txn_worker, caller->session, &lsn)))
        return;
    caller->session = (struct session_handle){0};
    call_hold(call, lsn, HOLD_LOGGED);
    resp_write_ok(&call->reply);
}

static void show_points(struct call *call)
{
    const struct outlook *outlook = &call->executor->outlook;
    resp_write_array(&call->reply, 2);
    resp_write_integer(&call->reply, (int64_t)outlook->reached_lsn[LEVEL_REPLICATED]);
    resp_write_integer(&call->reply, (int64_t)outlook->reached_lsn[LEVEL_DURABLE]);
}

static const struct command subcommands[] = {
    {"open", 5, COMMAND_HEAD, .run = open_session, .syntax = "name owner attempt",
     .summary = "Makes a session or takes it over, and says what it has committed."},
    {"resume", 5, COMMAND_HEAD, .run = resume_session, .syntax = "name owner attempt",
     .summary = "Takes up this owner's session again, and says what it has committed."},
    {"end", 2, COMMAND_HEAD, .run = end_session, .summary = "Forgets the session."},
    {"points", 2, COMMAND_MEMBER, .run = show_points,
     .summary = "Returns the replicated and the durable LSN."},
    {0},
};

const struct command session_commands[] = {
    {"session", -2, .subcommands = subcommands, .summary = "Sessions, for exactly-once commits."},
    {0},
};

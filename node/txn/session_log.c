#include "node/txn/session_log.h"

#define QUOTE(text) #text
#define TEXT_OF(number) QUOTE(number)

static bool is_holder(const struct session *session, struct session_handle handle)
{
    return session->owner == handle.owner && session->attempt == handle.attempt;
}

static enum txn_result check_holder(struct sessions *sessions, const struct session *session,
                                    struct session_handle handle, uint64_t *observed_lsn)
{
    *observed_lsn = session ? session->last_lsn : sessions_ended_lsn(sessions);
    if (!session)
        return TXN_EXPIRED;
    return is_holder(session, handle) ? TXN_OK : TXN_FENCED;
}

static void apply_own(struct sessions *sessions, const struct body *body, uint64_t lsn)
{
    bool sensible = sessions_apply(sessions, body, lsn);
    INVARIANT(sensible);
}

static enum txn_result log_and_apply(struct txn_worker *worker, const struct body *body,
                                     uint64_t *lsn)
{
    if (!worker_log(worker, body, lsn))
        return TXN_WAIT;
    apply_own(worker->core->sessions, body, *lsn);
    return TXN_OK;
}

enum txn_result session_log_commit(struct txn_worker *worker, const struct session_commit *commit,
                                   struct slice effects, uint64_t *lsn)
{
    struct sessions *sessions = worker->core->sessions;
    struct body body = {
        .kind = BODY_SESSION_COMMIT,
        .session_id = commit->handle.id,
        .commit = {commit->serial, commit->confirmed_serial, commit->outcome},
        .tail = effects,
    };
    struct session *session = sessions_lock(sessions, body.session_id);
    enum txn_result result = check_holder(sessions, session, commit->handle, lsn);
    if (result == TXN_OK) {
        session->attached = true;
        if (commit->previous_serial != session->last_serial ||
            commit->serial <= session->last_serial)
            result = TXN_SEQUENCE;
        else if (!session_has_room(session, &body))
            result = TXN_TOO_LARGE;
        else
            result = log_and_apply(worker, &body, lsn);
    }
    sessions_unlock(sessions, body.session_id);
    return result;
}

/* --- Attaching, with the table locked --- */

static void grant(struct session *session, struct session_state *state)
{
    session->attached = true;
    state->handle = (struct session_handle){session->id, session->owner, session->attempt};
    state->last_serial = session->last_serial;
    buffer_append(&state->outcomes, session_outcomes(session));
}

static enum txn_result attach_new(struct txn_worker *worker, const struct body *body,
                                  struct session_state *state)
{
    struct sessions *sessions = worker->core->sessions;
    if (sessions_count(sessions) >= SESSIONS_MAX) {
        state->error = "there may be at most " TEXT_OF(
            SESSIONS_MAX) " sessions; close clients properly, or wait for idle sessions to expire";
        return TXN_TOO_LARGE;
    }
    if (!worker_log(worker, body, &state->lsn))
        return TXN_WAIT;
    sessions_lock(sessions, state->lsn);
    apply_own(sessions, body, state->lsn);
    grant(sessions_find_name(sessions, body->tail), state);
    sessions_unlock(sessions, state->lsn);
    return TXN_OK;
}

static enum txn_result attach_again(struct txn_worker *worker, const struct body *body, bool resume,
                                    struct session_state *state)
{
    struct sessions *sessions = worker->core->sessions;
    struct session *session = sessions_lock(sessions, body->session_id);
    state->lsn = session->last_lsn;
    bool fenced =
        session->owner == body->attach.owner ? body->attach.attempt <= session->attempt : resume;
    enum txn_result result = fenced ? TXN_FENCED : log_and_apply(worker, body, &state->lsn);
    if (result == TXN_OK)
        grant(session, state);
    sessions_unlock(sessions, body->session_id);
    return result;
}

enum txn_result txn_session_attach(struct txn_worker *worker, struct slice name, uint64_t owner,
                                   uint64_t attempt, bool resume, struct session_state *state)
{
    INVARIANT(worker->inside);
    struct sessions *sessions = worker->core->sessions;
    *state = (struct session_state){.outcomes = state->outcomes, .error = ""};
    state->outcomes.size = 0;
    enum txn_result result = worker_check_leader(worker);
    if (result == TXN_FAILED)
        state->error = worker->core->health.error.text;
    if (result != TXN_OK)
        return result;
    if (name.size > SESSION_NAME_MAX) {
        state->error = "a session's name may have at most " TEXT_OF(SESSION_NAME_MAX) " bytes";
        return TXN_TOO_LARGE;
    }

    struct body body = {.kind = BODY_SESSION_ATTACH, .attach = {owner, attempt}};
    sessions_lock_table(sessions);
    const struct session *session = sessions_find_name(sessions, name);
    if (session) {
        body.session_id = session->id;
        result = attach_again(worker, &body, resume, state);
    } else if (resume) {
        state->lsn = sessions_ended_lsn(sessions);
        result = TXN_EXPIRED;
    } else {
        body.tail = name;
        result = attach_new(worker, &body, state);
    }
    sessions_unlock_table(sessions);
    return result;
}

/* --- Letting go --- */

void txn_session_detach(struct txn_worker *worker, struct session_handle handle)
{
    bool between_batches = !worker->inside;
    if (between_batches)
        txn_enter(worker);
    struct session *session = sessions_lock(worker->core->sessions, handle.id);
    if (session && is_holder(session, handle)) {
        session->attached = false;
        session->idle_since_ns = 0;
    }
    sessions_unlock(worker->core->sessions, handle.id);
    if (between_batches)
        txn_leave(worker);
}

static enum txn_result log_end(struct txn_worker *worker, uint64_t id, uint64_t *lsn)
{
    return log_and_apply(worker, &(struct body){.kind = BODY_SESSION_END, .session_id = id}, lsn);
}

enum txn_result txn_session_end(struct txn_worker *worker, struct session_handle handle,
                                uint64_t *lsn)
{
    INVARIANT(worker->inside);
    struct sessions *sessions = worker->core->sessions;
    *lsn = 0;
    enum txn_result result = worker_check_leader(worker);
    if (result != TXN_OK)
        return result;
    sessions_lock_table(sessions);
    result = check_holder(sessions, sessions_lock(sessions, handle.id), handle, lsn);
    if (result == TXN_OK)
        result = log_end(worker, handle.id, lsn);
    sessions_unlock(sessions, handle.id);
    sessions_unlock_table(sessions);
    return result;
}

static bool has_timed_out(struct session *session, uint64_t now_ns, uint64_t timeout_ms)
{
    if (session->attached)
        return false;
    if (!session->idle_since_ns)
        session->idle_since_ns = now_ns;
    return (now_ns - session->idle_since_ns) / NS_PER_MS >= timeout_ms;
}

void session_log_expire(struct txn_worker *worker, uint64_t now_ns)
{
    struct core *core = worker->core;
    struct sessions *sessions = core->sessions;
    enum txn_result result = worker_check_leader(worker);
    size_t steps = 0;
    sessions_lock_table(sessions);
    struct session *next = sessions_next(sessions, NULL);
    while (next && result == TXN_OK) {
        uint64_t id = next->id;
        uint64_t lsn;
        next = sessions_next(sessions, next);
        if (has_timed_out(sessions_lock(sessions, id), now_ns, core->settings.session_timeout_ms))
            result = log_end(worker, id, &lsn);
        sessions_unlock(sessions, id);
        health_step(&core->health, &steps, 0);
    }
    sessions_unlock_table(sessions);
}

void session_log_restart_clocks(struct sessions *sessions)
{
    for (struct session *session = NULL; (session = sessions_next(sessions, session));)
        session->idle_since_ns = 0;
}

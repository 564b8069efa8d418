/* The waiting side of a session: calls that drive its exchange until something has happened, each
 * within the timeout. Failures leave their cause in the handle's error. A handle's own thread only.
 */
#pragma once

#include "client/lib/exchange.h"

struct client_session {
    struct exchange exchange;
    uint64_t timeout_ns;
    uint64_t stall_deadline_ns; /* for the oldest pending commit; 0 until it is waited for */
    uint64_t stall_ended_count; /* the exchange's, when that was set */
    uint64_t points_due_ns;
    uint64_t tried_generation; /* the last connection on which a reader tried to resume */
    size_t gathered_count;     /* commits submitted since the exchange last ran */
    size_t gathered_size;
};

/* `session` is zeroed. */
void client_session_init(struct client_session *session, struct route *route,
                         const struct client_options *options, struct error *error);

/* Ends the pending commits, and an unnamed session, and frees it. */
void client_session_close(struct client_session *session);

/* Waits until no commit is pending and no reply is wanted, so that others may use the route. */
void client_session_drain(struct client_session *session);

/* Waits until the route is ready and holds the session. It has been drained. */
catena_status client_session_attach(struct client_session *session, uint64_t deadline_ns);

/* Waits until the route is ready. If the session has something to learn from a resume, it tries one
 * first, so that a read comes after any commit of unknown outcome. It has been drained. */
catena_status client_session_connect(struct client_session *session, uint64_t deadline_ns);

/* CATENA_OK, or the reason why the next commit must not run, which is then regarded as told. */
catena_status client_session_admit(struct client_session *session);

/* Commits a batch, or with no operations the transaction that is open on the given connection, and
 * waits. `transaction_generation` is 0 for a batch. The commit has been admitted. */
catena_status client_session_commit(struct client_session *session, struct operations operations,
                                    uint64_t transaction_generation, int64_t *number);

/* These are as their catena_ namesakes. For the last two, it has been drained. */
catena_status client_session_submit(struct client_session *session, struct operations operations,
                                    catena_commit_fn *done, void *context, uint64_t *serial);
catena_status client_session_poll(struct client_session *session, uint64_t wait_ns);
catena_status client_session_persist(struct client_session *session);
catena_status client_session_settle(struct client_session *session, uint64_t serial,
                                    int64_t *number);

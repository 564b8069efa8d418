/* The client's half of the session protocol: it sends pending commits, ends each one exactly once
 * and in order, and resumes after every new connection. No call blocks; session.h does the waiting.
 *
 * The invariant: a commit is sent naming the one before it, and a serial is skipped only after its
 * commit has been ended as failed. So the cluster's last serial splits the pending commits exactly:
 * those up to it took effect, and the rest did not. A handle's own thread only. */
#pragma once

#include "client/lib/ledger.h"
#include "client/lib/pipeline.h"
#include "client/lib/route.h"

enum question {
    QUESTION_NONE,
    QUESTION_ATTACH, /* SESSION OPEN or RESUME */
    QUESTION_POINTS,
};

/* A status and its cause, kept to be reported later. */
struct setback {
    catena_status status; /* CATENA_OK for none */
    struct error cause;
};

struct exchange {
    struct route *route;
    struct error *error; /* the handle's; it has each failed commit's cause when that is reported */
    struct pipeline pipeline;
    struct ledger ledger;

    char name[SESSION_NAME_MAX + 1];
    bool named;
    bool opened; /* the cluster has had the session */
    uint64_t owner;
    uint64_t attempt;
    uint64_t next_serial;

    uint64_t generation; /* of the connection that the next three describe */
    bool attached;
    enum question question; /* its reply comes before any commit's */
    size_t in_flight;       /* the oldest pending commits, sent and not answered */
    size_t in_doubt;        /* the oldest pending commits, sent on a connection that ended */
    size_t in_flight_max;   /* falls after a failure, which voids all that was sent behind it */
    uint64_t ended_count;   /* of commits */

    struct setback refusal;       /* of the latest try to attach */
    bool closed;                  /* that refusal is for good */
    struct setback notice;        /* for the next commit, which does not run */
    struct setback first_failure; /* among submitted commits */
    bool unverified;              /* commits short of durable went with an expired session */

    catena_commit_point_fn *on_point;
    void *point_context;
    uint64_t told_replicated;
    uint64_t told_durable;
    bool in_callback;
};

/* `exchange` is zeroed. */
void client_exchange_init(struct exchange *exchange, struct route *route,
                          const struct client_options *options, struct error *error);
void client_exchange_free(struct exchange *exchange);

/* True if the route's present connection holds the session. */
bool client_exchange_attached(const struct exchange *exchange);

/* Attaches the session if it is not, sends what may be sent, and handles the replies that have
 * come. False if nothing happened, so that it is time for route_wait. The session is not closed. */
bool client_exchange_step(struct exchange *exchange);

/* Asks for the commit points, if the connection is attached and has nothing else to do. */
void client_exchange_ask_points(struct exchange *exchange);

/* Calls the application if a commit point has moved. */
void client_exchange_tell_points(struct exchange *exchange);

/* Drops the connection, and ends every pending commit. */
void client_exchange_time_out(struct exchange *exchange);

/* Sets the handle's error to the oldest loss. CATENA_OK if there is none. */
catena_status client_exchange_loss(struct exchange *exchange);

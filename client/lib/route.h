/* A connection that keeps itself pointed at a destination: the head, a replica, or one address.
 *
 * It reconnects after a failure. A paused or cut-off node gives no failure, so while a reply is
 * overdue the route surveys the others, and leaves as soon as a newer view says so. Commands never
 * carry over: each connection has its own `generation`. A handle's own thread only. */
#pragma once

#include "client/lib/survey.h"

struct route {
    struct survey *survey;
    enum destination destination;
    struct endpoint address; /* of the present or latest connection */
    catena_level level;
    struct channel channel;
    bool ready;          /* connected, and at the level: commands may be queued on the channel */
    uint64_t generation; /* from 1; rises when a connection ends */
    uint64_t view;       /* the best known when the address was chosen */
    uint64_t silent_since_ns; /* 0 while no reply is awaited */
    uint64_t heard_ns;
    uint64_t retry_ns;
    uint64_t backoff_ns;
    struct error cause; /* why the latest connection ended, if nothing was served since */
};

enum route_event {
    ROUTE_REPLY,
    ROUTE_CHANGED, /* its greeting moved on, or its connection ended */
    ROUTE_QUIET,
};

/* `route` is zeroed. */
void route_init(struct route *route, struct survey *survey, enum destination destination,
                const struct client_options *options);
void route_free(struct route *route);

uint64_t route_now_ns(const struct route *route);

/* Replies that are still due are skipped. */
void route_set_level(struct route *route, catena_level level);

/* Ends the connection; the next is made after a pause. */
void route_drop(struct route *route, const char *cause);

/* Says that the node gave a useful reply, so that the search for another can stop. */
void route_served(struct route *route);

/* Finds out whether a connection that lay idle is still there, before something is entrusted to it.
 */
void route_refresh(struct route *route);

/* Does whatever can be done without blocking. */
enum route_event route_poll(struct route *route, struct reply *reply);

/* After ROUTE_QUIET, blocks until it is worth polling again, or the deadline. */
void route_wait(struct route *route, uint64_t deadline_ns);

/* Gives up on the connection, and says what it was waiting for. CATENA_UNAVAILABLE. */
catena_status route_time_out(struct route *route, struct error *error);

/* CATENA_DENIED or CATENA_OTHER_CLUSTER, with the cause, if that is why the route is not ready.
 * Trying again would not help, so the call ends; the next one starts afresh. */
catena_status route_take_denial(struct route *route, struct error *error);

/* Waits until the route is ready. No reply is wanted. */
catena_status route_connect(struct route *route, uint64_t deadline_ns, struct error *error);

/* Waits for the reply to the last command queued, and turns an error reply into its status.
 * CATENA_CONFLICT also if the connection ended, or was dropped because the node cannot serve. */
catena_status route_await(struct route *route, uint64_t deadline_ns, struct reply *reply,
                          struct error *error);

/* The same for a command that it queues. The route is ready, and no earlier reply is wanted. */
catena_status route_call(struct route *route, const struct slice *arguments, size_t count,
                         uint64_t deadline_ns, struct reply *reply, struct error *error);

#include "client/lib/route.h"

#include "client/lib/backoff.h"
#include "client/lib/home.h"
#include "client/lib/sockets.h"
#include "client/lib/status.h"

#define OVERDUE_NS (100 * NS_PER_MS)

_Static_assert(SURVEY_NODES_MAX + 1 <= SOCKET_WAITS_MAX, "one wait covers a route and its survey");

void route_init(struct route *route, struct survey *survey, enum destination destination,
                const struct client_options *options)
{
    route->survey = survey;
    route->destination = destination;
    route->level = options->level;
    route->generation = 1;
    if (destination == DESTINATION_ADDRESS)
        route->address = options->read_address;
}

void route_free(struct route *route)
{
    channel_close(&route->channel);
}

uint64_t route_now_ns(const struct route *route)
{
    return route->survey->io->now_ns(route->survey->io);
}

static void end_connection(struct route *route, enum error_kind kind, const char *cause)
{
    error_format(&route->cause, kind, "%s: %s", route->address.text, cause);
    channel_close(&route->channel);
    route->ready = false;
    route->generation++;
    route->silent_since_ns = 0;
    route->retry_ns =
        route_now_ns(route) + backoff_ns(route->survey->io, &route->backoff_ns,
                                         RECONNECT_PAUSE_MIN_NS, RECONNECT_PAUSE_MAX_NS);
}

void route_drop(struct route *route, const char *cause)
{
    end_connection(route, ERROR_IO, cause);
}

/* The replies to these make the route ready. Another cluster may have taken over the address. */
static void greet(struct route *route)
{
    struct slice question = slice_of_text("MEMBERS");
    struct slice command[] = {slice_of_text("DURABILITY"),
                              slice_of_text(client_level_name(route->level))};
    route->ready = false;
    route->silent_since_ns = 0;
    channel_skip_replies(&route->channel);
    if (!channel_queue(&route->channel, &question, 1) ||
        !channel_queue(&route->channel, command, COUNT_OF(command)))
        end_connection(route, ERROR_NO_SPACE, "out of memory");
}

void route_set_level(struct route *route, catena_level level)
{
    if (level == route->level)
        return;
    route->level = level;
    if (route->channel.socket)
        greet(route);
}

static bool has_address(const struct route *route)
{
    return route->destination == DESTINATION_ADDRESS || route->survey->member_count > 0;
}

static bool address_fits_view(const struct route *route)
{
    const struct survey *survey = route->survey;
    size_t fitting = route->destination == DESTINATION_HEAD ? 1 : survey->member_count;
    for (size_t i = 0; i < fitting; i++)
        if (survey_member(survey, i) && endpoint_equal(survey_member(survey, i), &route->address))
            return true;
    return route->destination == DESTINATION_ADDRESS;
}

void route_served(struct route *route)
{
    if (route->survey->view != route->view && address_fits_view(route))
        route->view = route->survey->view;
    route->backoff_ns = 0;
    route->cause.kind = ERROR_NONE;
    survey_stop(route->survey);
}

static void open_connection(struct route *route)
{
    const struct survey *survey = route->survey;
    size_t position = 0;
    if (route->destination == DESTINATION_REPLICA && survey->member_count > 1)
        position = 1 + survey->io->random(survey->io) % (survey->member_count - 1);
    if (route->destination != DESTINATION_ADDRESS)
        route->address = *survey_member(survey, position);
    route->view = survey->view;

    struct error error;
    if (channel_open_as(&route->channel, survey->io, route->address.text, survey->password, &error))
        greet(route);
    else
        end_connection(route, error.kind, error.text);
}

/* Why a connection that is open but silent should be given up, or NULL. */
static const char *reason_to_leave(const struct route *route, uint64_t now_ns)
{
    bool view_changed = route->survey->view > route->view;
    if (view_changed && !address_fits_view(route))
        return "a newer view has replaced this node";

    /* A machine that restarts forgets its connections without closing them. */
    if ((view_changed || !route->ready) && now_ns - route->silent_since_ns >= CONNECT_PATIENCE_NS)
        return "the node does not answer";
    return NULL;
}

static bool check_greeting(struct route *route, const struct reply *reply, struct error *error)
{
    struct survey_answer answer;
    bool is_last = route->channel.replies_due == 0;
    if (!is_last && survey_read_answer(*reply, &answer))
        return survey_admit(route->survey, &answer, error);
    if (is_last && reply->type == REPLY_STATUS)
        return true;
    if (!client_needs_password(reply, error))
        client_status_of(reply, error);
    return false;
}

static enum route_event take_reply(struct route *route, const struct reply *reply, uint64_t now_ns)
{
    route->silent_since_ns = 0;
    route->heard_ns = now_ns;
    if (route->ready)
        return ROUTE_REPLY;
    struct error error;
    if (check_greeting(route, reply, &error))
        route->ready = route->channel.replies_due == 0;
    else
        end_connection(route, error.kind, error.text);
    return ROUTE_CHANGED;
}

static enum route_event poll_connection(struct route *route, struct reply *reply, uint64_t now_ns)
{
    struct error error;
    switch (channel_poll(&route->channel, reply, &error)) {
    case CHANNEL_REPLY:
        return take_reply(route, reply, now_ns);
    case CHANNEL_ENDED:
        end_connection(route, error.kind, error.text);
        return ROUTE_CHANGED;
    default:
        break;
    }
    if (route->channel.replies_due == 0)
        route->silent_since_ns = 0;
    else if (route->silent_since_ns == 0)
        route->silent_since_ns = max_u64(now_ns, 1);
    return ROUTE_QUIET;
}

enum route_event route_poll(struct route *route, struct reply *reply)
{
    uint64_t now_ns = route_now_ns(route);
    if (!route->channel.socket) {
        survey_poll(route->survey, now_ns);
        if (!has_address(route) || (now_ns < route->retry_ns && route->survey->view <= route->view))
            return ROUTE_QUIET;
        open_connection(route);
        if (!route->channel.socket)
            return ROUTE_CHANGED;
    }
    enum route_event event = poll_connection(route, reply, now_ns);
    if (event != ROUTE_QUIET)
        return event;

    bool overdue = route->silent_since_ns && now_ns >= route->silent_since_ns + OVERDUE_NS;
    if (overdue || route->survey->running)
        survey_poll(route->survey, now_ns);
    const char *reason = route->silent_since_ns ? reason_to_leave(route, now_ns) : NULL;
    if (!reason)
        return ROUTE_QUIET;
    route_drop(route, reason);
    return ROUTE_CHANGED;
}

void route_refresh(struct route *route)
{
    if (!route->ready || route->channel.replies_due)
        return;
    uint64_t now_ns = route_now_ns(route);
    struct reply none;
    if (now_ns - route->heard_ns >= OVERDUE_NS)
        poll_connection(route, &none, now_ns);
}

void route_wait(struct route *route, uint64_t deadline_ns)
{
    struct socket_wait waits[SURVEY_NODES_MAX + 1];
    size_t count = survey_waits(route->survey, waits, &deadline_ns);
    if (route->channel.socket)
        waits[count++] = channel_wait(&route->channel);
    else if (has_address(route))
        deadline_ns = min_u64(deadline_ns, route->retry_ns);
    if (route->silent_since_ns && !route->survey->running)
        deadline_ns = min_u64(deadline_ns, route->silent_since_ns + OVERDUE_NS);
    route->survey->io->wait(route->survey->io, waits, count, deadline_ns);
}

catena_status route_time_out(struct route *route, struct error *error)
{
    const struct error *cause = has_address(route) ? &route->cause : &route->survey->cause;
    const struct error *doom = client_doom(route->survey->io);
    if (doom)
        *error = *doom;
    else if (cause->kind != ERROR_NONE)
        error_format(error, ERROR_IO, "timed out; the last failure was %s", cause->text);
    else
        error_format(error, ERROR_IO, "timed out with no reply from %s",
                     has_address(route) ? route->address.text : "any address");
    if (route->channel.socket)
        route_drop(route, "no reply in time");
    return CATENA_UNAVAILABLE;
}

catena_status route_take_denial(struct route *route, struct error *error)
{
    if (route->ready)
        return CATENA_OK;
    if (route->cause.kind == ERROR_DENIED)
        *error = route->cause;
    else if (survey_is_denied(route->survey))
        *error = route->survey->denial;
    else
        return CATENA_OK;
    route->cause.kind = ERROR_IO;
    channel_close(&route->channel);
    survey_stop(route->survey);
    return error->kind == ERROR_DENIED ? CATENA_DENIED : CATENA_OTHER_CLUSTER;
}

catena_status route_connect(struct route *route, uint64_t deadline_ns, struct error *error)
{
    route_refresh(route);
    while (!route->ready) {
        struct reply none;
        enum route_event event = route_poll(route, &none);
        if (route->ready)
            break;
        catena_status denial = route_take_denial(route, error);
        if (denial != CATENA_OK)
            return denial;
        if (survey_is_hopeless(route->survey) && !route->survey->io->home)
            return REFUSE(error, CATENA_UNAVAILABLE, "%s", route->survey->cause.text);
        if (route_now_ns(route) >= deadline_ns || client_doom(route->survey->io))
            return route_time_out(route, error);
        if (event == ROUTE_QUIET)
            route_wait(route, deadline_ns);
    }
    return CATENA_OK;
}

catena_status route_await(struct route *route, uint64_t deadline_ns, struct reply *reply,
                          struct error *error)
{
    route->channel.replies_to_skip = route->channel.replies_due - 1;
    for (enum route_event event; (event = route_poll(route, reply)) != ROUTE_REPLY;) {
        if (event == ROUTE_CHANGED)
            return REFUSE(error,
                          route->cause.kind == ERROR_NO_SPACE ? CATENA_NO_MEMORY : CATENA_CONFLICT,
                          "%s", route->cause.text);
        if (route_now_ns(route) >= deadline_ns)
            return route_time_out(route, error);
        route_wait(route, deadline_ns);
    }
    catena_status status = reply->type == REPLY_ERROR ? client_status_of(reply, error) : CATENA_OK;
    if (client_should_move(reply))
        route_drop(route, error->text);
    else
        route_served(route);
    return status;
}

catena_status route_call(struct route *route, const struct slice *arguments, size_t count,
                         uint64_t deadline_ns, struct reply *reply, struct error *error)
{
    if (!channel_queue(&route->channel, arguments, count))
        return OUT_OF_MEMORY(error);
    return route_await(route, deadline_ns, reply, error);
}

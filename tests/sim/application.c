#include "tests/sim/application.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "tests/sim/chance.h"

struct client_socket {
    struct application *application;
    struct stream *stream;
};

static struct application *application_of(struct client_io *io)
{
    return CONTAINER_OF(io, struct application, io);
}

static void wake_up(void *context)
{
    struct application *application = context;
    sim_event_cancel(&application->alarm);
    application->woken = true;
    if (application->fiber && !fiber_is_done(application->fiber))
        fiber_resume(application->fiber);
}

static void socket_ready(void *context, unsigned events)
{
    (void)events;
    wake_up(context);
}

void application_sleep(struct application *application, uint64_t duration_ns)
{
    if (application->crashed) {
        application->skipped_ns += duration_ns;
        return;
    }
    application->woken = false;
    sim_runtime_schedule(application->runtime, &application->alarm, duration_ns);
    if (application->fiber)
        fiber_yield(application->fiber);
    while (!application->woken)
        sim_world_step(application->world, UINT64_MAX);
}

void application_wake(struct application *application)
{
    sim_runtime_schedule(application->runtime, &application->alarm,
                         sim_world_random(application->world, 1, 500 * NS_PER_US));
}

static uint64_t now_ns(struct client_io *io)
{
    return runtime_now_ns(application_of(io)->runtime) + application_of(io)->skipped_ns;
}

static uint64_t random_bits(struct client_io *io)
{
    return runtime_random(application_of(io)->runtime);
}

static struct client_socket *connect_socket(struct client_io *io, const char *address,
                                            struct error *error)
{
    (void)error;
    struct application *application = application_of(io);
    struct client_socket *socket = allocate(sizeof *socket);
    socket->application = application;
    socket->stream = application->network->connect(application->network, address);
    stream_start(socket->stream, application->runtime, socket_ready, application);
    return socket;
}

static ssize_t moved(ssize_t size, struct error *error)
{
    if (size != STREAM_ENDED)
        return size;
    error_format(error, ERROR_IO, "the simulated connection ended");
    return SOCKET_ENDED;
}

static ssize_t send_bytes(struct client_socket *socket, struct slice bytes, struct error *error)
{
    return moved(stream_write(socket->stream, &bytes, 1), error);
}

static ssize_t receive_bytes(struct client_socket *socket, void *to, size_t capacity,
                             struct error *error)
{
    if (socket->application->crashed)
        return moved(STREAM_ENDED, error);
    return moved(stream_read(socket->stream, to, capacity), error);
}

static void wait_for(struct client_io *io, const struct socket_wait *waits, size_t count,
                     uint64_t deadline_ns)
{
    for (size_t i = 0; i < count; i++)
        stream_watch(waits[i].socket->stream,
                     STREAM_READABLE | (waits[i].for_writing ? STREAM_WRITABLE : 0U));
    application_sleep(application_of(io), excess(deadline_ns, now_ns(io)) + NS_PER_US);
    for (size_t i = 0; i < count; i++)
        stream_watch(waits[i].socket->stream, 0);
}

static void close_socket(struct client_socket *socket)
{
    stream_close(socket->stream);
    free(socket);
}

void application_init(struct application *application, struct sim_world *world, struct site *site,
                      void (*body)(void *context), void *context)
{
    *application = (struct application){
        .io = {now_ns, random_bits, connect_socket, send_bytes, receive_bytes, wait_for,
               close_socket},
        .world = world,
        .site = site,
        .runtime = sim_runtime_new(world),
        .fiber = body ? fiber_new(body, context) : NULL,
        .alarm = {.run = wake_up, .context = application},
    };
    application_restart(application);
    if (body)
        application_wake(application);
}

void application_destroy(struct application *application)
{
    site_halt(application->site);
    fiber_free(application->fiber);
    sim_runtime_free(application->runtime);
}

void application_crash(struct application *application, bool with_power_cut)
{
    application->crashed = true;
    if (with_power_cut)
        site_cut_power(application->site);
    else
        site_halt(application->site);
    application_wake(application);
}

void application_restart(struct application *application)
{
    application->crashed = false;
    application->network = site_start(application->site, application->runtime);
}

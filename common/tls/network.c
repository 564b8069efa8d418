#include "common/tls/network.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "common/base/checksum.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "common/tls/session.h"

#define COMPLAINT_KINDS 32
#define COMPLAINT_INTERVAL_NS (10000 * NS_PER_MS)

/* After a failover every client calls at once. Their handshakes get half of each period, so that
 * they cannot keep a loop from its heartbeats. */
#define RATION_PERIOD_NS (20 * NS_PER_MS)

/* NOLINTNEXTLINE(misc-redundant-expression) */
_Static_assert(TLS_ENDED == STREAM_ENDED, "outcomes pass between the two as they are");

struct tls_network {
    struct network network;
    struct network *inner;
    struct tls_context *context;
    enum tls_port port;
    _Atomic uint64_t quiet_until_ns[COMPLAINT_KINDS]; /* by the hash of a complaint */
};

struct tls_listener {
    struct listener listener;
    struct listener *inner;
    struct tls_network *network;
    stream_accepted_fn *accepted;
    void *context;
};

struct tls_stream {
    struct stream stream;
    struct stream *inner;
    struct tls_network *network;
    char *address; /* NULL if it was accepted */
    struct runtime *runtime;
    struct task *task; /* raises events that the inner stream knows nothing of */
    uint64_t deadline_ns;
    struct tls_session session;
    unsigned events;
    stream_ready_fn *ready;
    void *context;
};

static struct tls_stream *stream_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct tls_stream, stream);
}

static void complain(const struct tls_stream *stream)
{
    struct tls_network *network = stream->network;
    const char *text = stream->session.failure.text;
    size_t kind = checksum(slice_of_text(text), stream->address != NULL) % COMPLAINT_KINDS;
    uint64_t now_ns = runtime_now_ns(stream->runtime);
    if (now_ns < network->quiet_until_ns[kind])
        return;
    network->quiet_until_ns[kind] = now_ns + COMPLAINT_INTERVAL_NS;
    const char *caller =
        network->port == TLS_CHAIN_PORT ? "a caller on the chain port" : "a client";
    runtime_log(stream->runtime, SEVERITY_WARNING, "tls-refused", "%s: %s",
                stream->address ? stream->address : caller, text);
}

/* --- Events --- */

static unsigned events_due(const struct tls_stream *stream)
{
    if (tls_session_is_broken(&stream->session))
        return stream->events;
    return tls_session_is_readable(&stream->session) ? stream->events & STREAM_READABLE : 0;
}

static unsigned inner_events_wanted(const struct tls_stream *stream)
{
    const struct tls_session *session = &stream->session;
    unsigned to_read = session->awaits_room ? STREAM_WRITABLE : STREAM_READABLE;
    if (tls_session_is_broken(session))
        return 0;
    if (!session->is_established)
        return to_read;
    return (stream->events & STREAM_WRITABLE) | (stream->events & STREAM_READABLE ? to_read : 0);
}

static void update_watch(struct tls_stream *stream)
{
    stream_watch(stream->inner, inner_events_wanted(stream));
    if (events_due(stream))
        task_post(stream->task);
}

static void run_task(void *context)
{
    struct tls_stream *stream = context;
    struct tls_session *session = &stream->session;
    if (!session->is_established && !tls_session_is_broken(session)) {
        uint64_t left_ns = excess(stream->deadline_ns, runtime_now_ns(stream->runtime));
        if (left_ns)
            task_post_after(stream->task, left_ns / NS_PER_MS + 1);
        else
            error_format(&session->failure, ERROR_IO,
                         "it did not finish the TLS handshake in time");
    }
    unsigned events = events_due(stream);
    update_watch(stream);
    if (events)
        stream->ready(stream->context, events);
}

/* A stream that is passed over is still ready in the loop's next turn. One that has begun never is,
 * since its costly step is behind it. */
static void shake_hands_within_ration(struct tls_stream *stream)
{
    static _Thread_local uint64_t period_end_ns, spent_ns;
    uint64_t start_ns = runtime_now_ns(stream->runtime);
    if (start_ns >= period_end_ns) {
        period_end_ns = start_ns + RATION_PERIOD_NS;
        spent_ns = 0;
    }
    bool may_wait = stream->network->port == TLS_CLIENT_PORT && !stream->session.wire.has_heard;
    if (may_wait && spent_ns >= RATION_PERIOD_NS / 2)
        return;
    tls_session_shake_hands(&stream->session);
    spent_ns += runtime_now_ns(stream->runtime) - start_ns;
}

static void on_inner_ready(void *context, unsigned events)
{
    struct tls_stream *stream = context;
    if (!stream->session.is_established) {
        shake_hands_within_ration(stream);
        update_watch(stream);
        return;
    }
    if (stream->session.awaits_room && (events & STREAM_WRITABLE))
        events |= STREAM_READABLE;
    if (events & stream->events)
        stream->ready(stream->context, events & stream->events);
}

/* --- Streams --- */

static ssize_t read_inner(void *inner, void *to, size_t capacity)
{
    return stream_read(inner, to, capacity);
}

static ssize_t write_inner(void *inner, struct slice bytes)
{
    return stream_write(inner, &bytes, 1);
}

static void start_stream(struct stream *base, struct runtime *runtime, stream_ready_fn *ready,
                         void *context)
{
    struct tls_stream *stream = stream_of(base);
    stream->runtime = runtime;
    stream->ready = ready;
    stream->context = context;
    stream->task = task_new(runtime, run_task, stream);
    stream->deadline_ns = runtime_now_ns(runtime) + TLS_HANDSHAKE_TIMEOUT_MS * NS_PER_MS;
    task_post_after(stream->task, TLS_HANDSHAKE_TIMEOUT_MS);
    stream->session.wire =
        (struct tls_wire){.read = read_inner, .write = write_inner, .context = stream->inner};
    tls_session_open(&stream->session, stream->network->context, stream->address);
    stream_start(stream->inner, runtime, on_inner_ready, stream);
    update_watch(stream);
}

static void watch_stream(struct stream *base, unsigned events)
{
    struct tls_stream *stream = stream_of(base);
    if (events == stream->events)
        return;
    stream->events = events;
    update_watch(stream);
}

static ssize_t read_stream(struct stream *base, void *to, size_t capacity)
{
    struct tls_stream *stream = stream_of(base);
    ssize_t size = tls_session_read(&stream->session, to, capacity);
    update_watch(stream);
    return size;
}

static ssize_t write_stream(struct stream *base, const struct slice *parts, size_t count)
{
    struct tls_stream *stream = stream_of(base);
    ssize_t size = tls_session_write(&stream->session, parts, count);
    update_watch(stream);
    return size;
}

static void close_stream(struct stream *base)
{
    struct tls_stream *stream = stream_of(base);
    if (stream->session.failure.kind != ERROR_NONE)
        complain(stream);
    tls_session_close(&stream->session);
    stream_close(stream->inner);
    task_free(stream->task);
    free(stream->address);
    free(stream);
}

static struct tls_stream *wrap(struct tls_network *network, struct stream *inner)
{
    static const struct stream_ops ops = {
        .start = start_stream,
        .watch = watch_stream,
        .read = read_stream,
        .write = write_stream,
        .close = close_stream,
    };
    struct tls_stream *stream = allocate(sizeof *stream);
    stream->stream.ops = &ops;
    stream->network = network;
    stream->inner = inner;
    return stream;
}

/* --- The network --- */

static struct tls_network *network_of(struct network *network)
{
    return CONTAINER_OF(network, struct tls_network, network);
}

static struct stream *connect_to(struct network *base, const char *address)
{
    struct tls_network *network = network_of(base);
    struct tls_stream *stream = wrap(network, network->inner->connect(network->inner, address));
    stream->address = allocate(strlen(address) + 1);
    slice_copy(stream->address, slice_of_text(address));
    return &stream->stream;
}

static void on_accepted(void *context, struct stream *inner)
{
    struct tls_listener *listener = context;
    listener->accepted(listener->context, &wrap(listener->network, inner)->stream);
}

static void close_listener(struct listener *base)
{
    struct tls_listener *listener = CONTAINER_OF(base, struct tls_listener, listener);
    listener->inner->close(listener->inner);
    free(listener);
}

static struct listener *listen_on(struct network *base, const char *address,
                                  stream_accepted_fn *accepted, void *context, struct error *error)
{
    struct tls_network *network = network_of(base);
    struct tls_listener *listener = allocate(sizeof *listener);
    *listener = (struct tls_listener){.listener.close = close_listener,
                                      .network = network,
                                      .accepted = accepted,
                                      .context = context};
    listener->inner = network->inner->listen(network->inner, address, on_accepted, listener, error);
    if (listener->inner)
        return &listener->listener;
    free(listener);
    return NULL;
}

struct network *tls_network_new(struct network *inner, struct tls_context *context,
                                enum tls_port port)
{
    struct tls_network *network = allocate(sizeof *network);
    network->network = (struct network){.listen = listen_on, .connect = connect_to};
    network->inner = inner;
    network->context = context;
    network->port = port;
    return &network->network;
}

void tls_network_free(struct network *network)
{
    if (!network)
        return;
    tls_context_free(network_of(network)->context);
    free(network_of(network));
}

#include "common/system/sockets.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/invariant.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "common/system/resolver.h"
#include "common/system/watch.h"

#define WRITE_PARTS_MAX 8
#define ACCEPTS_PER_TURN 64
#define ACCEPT_RETRY_MS 100
#define KEEPALIVE_IDLE_S 60
#define DISCARD_READS_MAX 64

struct sockets {
    struct network network;
    struct loop *loop;
    struct resolver *resolver;
};

/* What a stream needs only until it is connected. */
struct dial {
    struct lookup *lookup;
    struct endpoints endpoints;
    size_t tried_count;
};

struct socket_stream {
    struct stream stream;
    struct loop *loop;
    int socket;
    struct watch *watch;
    struct dial *dial;
    struct task *report_end; /* stands in for the watch, on a stream that has ended without one */
    unsigned events;
    stream_ready_fn *ready;
    void *context;
};

struct socket_listener {
    struct listener listener;
    struct loop *loop;
    char address[ADDRESS_SIZE];
    int socket;
    struct watch *watch;
    struct task *retry;
    bool starved;
    bool accepting;
    bool closed; /* by the callback, so accept_streams has yet to release the memory */
    stream_accepted_fn *accepted;
    void *context;
};

static void set_option(int socket, int level, int name, int value)
{
    setsockopt(socket, level, name, &value, sizeof value);
}

/* Accepted sockets inherit the options. Keep-alives end connections whose host has vanished. */
static int open_socket(const struct socket_address *endpoint)
{
    int opened = socket(endpoint->socket.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (opened >= 0) {
        set_option(opened, IPPROTO_TCP, TCP_NODELAY, 1);
        set_option(opened, SOL_SOCKET, SO_KEEPALIVE, 1);
        set_option(opened, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    }
    return opened;
}

static struct socket_stream *stream_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct socket_stream, stream);
}

static void drop_socket(struct socket_stream *stream)
{
    watch_free(stream->watch);
    stream->watch = NULL;
    if (stream->socket >= 0)
        close(stream->socket);
    stream->socket = -1;
}

static void drop_dial(struct socket_stream *stream)
{
    if (stream->dial)
        lookup_cancel(stream->dial->lookup);
    free(stream->dial);
    stream->dial = NULL;
}

static void report_end(void *context)
{
    struct socket_stream *stream = context;
    if (stream->events) {
        task_post(stream->report_end);
        stream->ready(stream->context, stream->events);
    }
}

static void end_without_socket(struct socket_stream *stream)
{
    drop_socket(stream);
    drop_dial(stream);
    stream->report_end = task_new(loop_runtime(stream->loop), report_end, stream);
    task_post(stream->report_end);
}

static void on_socket_ready(void *context, unsigned events);

static bool start_connecting(struct socket_stream *stream, const struct socket_address *endpoint)
{
    stream->socket = open_socket(endpoint);
    if (stream->socket < 0)
        return false;
    if (connect(stream->socket, (const struct sockaddr *)&endpoint->socket, endpoint->size) != 0 &&
        errno != EINPROGRESS)
        return false;
    stream->watch = watch_new(stream->loop, stream->socket, on_socket_ready, stream);
    if (stream->watch)
        watch_set(stream->watch, STREAM_WRITABLE);
    return stream->watch != NULL;
}

static void try_next_endpoint(struct socket_stream *stream)
{
    struct dial *dial = stream->dial;
    while (dial->tried_count < dial->endpoints.count) {
        drop_socket(stream);
        if (start_connecting(stream, &dial->endpoints.items[dial->tried_count++]))
            return;
    }
    end_without_socket(stream);
}

static void on_resolved(void *context, const struct endpoints *endpoints)
{
    struct socket_stream *stream = context;
    *stream->dial = (struct dial){.endpoints = *endpoints};
    try_next_endpoint(stream);
}

static void finish_connecting(struct socket_stream *stream)
{
    int failure = 0;
    socklen_t size = sizeof failure;
    if (getsockopt(stream->socket, SOL_SOCKET, SO_ERROR, &failure, &size) != 0 || failure != 0) {
        try_next_endpoint(stream);
        return;
    }
    drop_dial(stream);
    watch_set(stream->watch, stream->events);
}

static void on_socket_ready(void *context, unsigned events)
{
    struct socket_stream *stream = context;
    if (stream->dial)
        finish_connecting(stream);
    else
        stream->ready(stream->context, events);
}

static void start_stream(struct stream *base, struct runtime *runtime, stream_ready_fn *ready,
                         void *context)
{
    struct socket_stream *stream = stream_of(base);
    stream->ready = ready;
    stream->context = context;
    bool dialled = stream->loop != NULL;
    if (dialled) {
        INVARIANT(stream->loop == loop_of(runtime));
        return;
    }
    stream->loop = loop_of(runtime);
    stream->watch = watch_new(stream->loop, stream->socket, on_socket_ready, stream);
    if (!stream->watch)
        end_without_socket(stream);
}

static void watch_stream(struct stream *base, unsigned events)
{
    struct socket_stream *stream = stream_of(base);
    stream->events = events;
    if (stream->report_end)
        task_post(stream->report_end);
    else if (!stream->dial)
        watch_set(stream->watch, events);
}

static ssize_t outcome_of(ssize_t moved)
{
    if (moved >= 0)
        return moved;
    return errno == EAGAIN || errno == EINTR ? 0 : STREAM_ENDED;
}

static ssize_t read_stream(struct stream *base, void *to, size_t capacity)
{
    struct socket_stream *stream = stream_of(base);
    if (stream->dial || capacity == 0)
        return 0;
    if (stream->socket < 0)
        return STREAM_ENDED;
    ssize_t size = recv(stream->socket, to, capacity, 0);
    return size == 0 ? STREAM_ENDED : outcome_of(size);
}

static ssize_t write_stream(struct stream *base, const struct slice *parts, size_t count)
{
    INVARIANT(count <= WRITE_PARTS_MAX);
    struct socket_stream *stream = stream_of(base);
    if (stream->dial)
        return 0;
    if (stream->socket < 0)
        return STREAM_ENDED;
    if (count == 1)
        return outcome_of(send(stream->socket, parts->data, parts->size, MSG_NOSIGNAL));
    struct iovec vectors[WRITE_PARTS_MAX];
    for (size_t i = 0; i < count; i++)
        vectors[i] = (struct iovec){(void *)parts[i].data, parts[i].size};
    struct msghdr message = {.msg_iov = vectors, .msg_iovlen = count};
    return outcome_of(sendmsg(stream->socket, &message, MSG_NOSIGNAL));
}

/* Closing a socket with unread input resets it, which throws away the output not yet sent. */
static void discard_input(int socket)
{
    uint8_t sink[16 * KIB];
    for (int i = 0; i < DISCARD_READS_MAX && recv(socket, sink, sizeof sink, 0) > 0; i++) {
    }
}

static void close_stream(struct stream *base)
{
    struct socket_stream *stream = stream_of(base);
    if (stream->socket >= 0)
        discard_input(stream->socket);
    drop_socket(stream);
    drop_dial(stream);
    task_free(stream->report_end);
    free(stream);
}

static const struct stream_ops socket_ops = {
    .start = start_stream,
    .watch = watch_stream,
    .read = read_stream,
    .write = write_stream,
    .close = close_stream,
};

static struct socket_stream *new_stream(int socket)
{
    struct socket_stream *stream = allocate(sizeof *stream);
    stream->stream.ops = &socket_ops;
    stream->socket = socket;
    return stream;
}

static struct stream *connect_to(struct network *network, const char *address)
{
    struct sockets *sockets = CONTAINER_OF(network, struct sockets, network);
    struct socket_stream *stream = new_stream(-1);
    stream->loop = sockets->loop;
    stream->dial = allocate(sizeof *stream->dial);
    stream->dial->lookup = lookup_start(sockets->resolver, address, on_resolved, stream);
    return &stream->stream;
}

static void resume_accepting(void *context)
{
    struct socket_listener *listener = context;
    watch_set(listener->watch, STREAM_READABLE);
}

/* The connection stays in the kernel's queue, and would wake the loop without end. */
static void pause_accepting(struct socket_listener *listener, int failure)
{
    if (!listener->starved) {
        struct error error;
        error_format_system(&error, failure, "cannot accept connections on %s", listener->address);
        runtime_log(loop_runtime(listener->loop), SEVERITY_WARNING, "accept-paused", "%s%s",
                    error.text, failure == EMFILE ? "; raise `ulimit -n` or LimitNOFILE" : "");
    }
    listener->starved = true;
    watch_set(listener->watch, 0);
    task_post_after(listener->retry, ACCEPT_RETRY_MS);
}

static void accept_streams(void *context, unsigned events)
{
    (void)events;
    struct socket_listener *listener = context;
    listener->accepting = true;
    for (int i = 0; i < ACCEPTS_PER_TURN && !listener->closed; i++) {
        int socket = accept4(listener->socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (socket >= 0) {
            listener->accepted(listener->context, &new_stream(socket)->stream);
        } else if (errno == EAGAIN) {
            listener->starved = false;
            break;
        } else if (errno != ECONNABORTED && errno != EINTR) {
            pause_accepting(listener, errno);
            break;
        }
    }
    listener->accepting = false;
    if (listener->closed)
        free(listener);
}

static void close_listener(struct listener *base)
{
    struct socket_listener *listener = CONTAINER_OF(base, struct socket_listener, listener);
    task_free(listener->retry);
    watch_free(listener->watch);
    close(listener->socket);
    listener->closed = true;
    if (!listener->accepting)
        free(listener);
}

/* The socket, or a negated errno value. */
static int listen_on_endpoint(const struct socket_address *endpoint)
{
    int socket = open_socket(endpoint);
    if (socket < 0)
        return -errno;
    set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
    if (bind(socket, (const struct sockaddr *)&endpoint->socket, endpoint->size) == 0 &&
        listen(socket, SOMAXCONN) == 0)
        return socket;
    int failure = errno;
    close(socket);
    return -failure;
}

/* Takes the first endpoint that this host has. One that is in use is an error, or else two servers
 * could share a name and a port. Negative on failure. */
static int listen_on_address(const char *text, struct error *error)
{
    struct address address;
    struct endpoints endpoints;
    if (!address_parse(text, &address, error) || !address_resolve(&address, &endpoints, error))
        return -1;
    int socket = -EADDRNOTAVAIL;
    for (size_t i = 0; i < endpoints.count && socket < 0 && socket != -EADDRINUSE; i++)
        socket = listen_on_endpoint(&endpoints.items[i]);
    if (socket == -EADDRINUSE)
        error_format(error, ERROR_BUSY,
                     "cannot listen on %s: the port is in use; stop its user or choose another",
                     text);
    else if (socket == -EADDRNOTAVAIL)
        error_format(error, ERROR_INVALID,
                     "cannot listen on %s: it is not an address of this host (see `ip address`)",
                     text);
    else if (socket < 0)
        error_format_system(error, -socket, "cannot listen on %s", text);
    return socket;
}

static struct listener *listen_on(struct network *network, const char *address,
                                  stream_accepted_fn *accepted, void *context, struct error *error)
{
    int socket = listen_on_address(address, error);
    if (socket < 0)
        return NULL;
    struct loop *loop = CONTAINER_OF(network, struct sockets, network)->loop;
    struct socket_listener *listener = allocate(sizeof *listener);
    *listener = (struct socket_listener){
        .listener.close = close_listener,
        .loop = loop,
        .socket = socket,
        .watch = watch_new(loop, socket, accept_streams, listener),
        .retry = task_new(loop_runtime(loop), resume_accepting, listener),
        .accepted = accepted,
        .context = context,
    };
    snprintf(listener->address, sizeof listener->address, "%s", address);
    if (!listener->watch) {
        error_format(error, ERROR_IO, "cannot listen on %s: the kernel cannot watch it", address);
        close_listener(&listener->listener);
        return NULL;
    }
    resume_accepting(listener);
    return &listener->listener;
}

struct network *sockets_new(struct loop *loop)
{
    struct sockets *sockets = allocate(sizeof *sockets);
    sockets->network = (struct network){.listen = listen_on, .connect = connect_to};
    sockets->loop = loop;
    sockets->resolver = resolver_new(loop_runtime(loop));
    return &sockets->network;
}

void sockets_free(struct network *network)
{
    struct sockets *sockets = CONTAINER_OF(network, struct sockets, network);
    resolver_free(sockets->resolver);
    free(sockets);
}

#include "client/lib/sockets.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "client/lib/endpoint.h"
#include "common/base/invariant.h"
#include "common/base/numbers.h"
#include "common/base/random.h"
#include "common/tls/session.h"

#define NS_PER_SECOND (1000 * NS_PER_MS)

struct client_socket {
    int descriptor; /* -1 once every candidate has failed */
    int failure;    /* the errno of the last that did */
    bool connected;
    struct addrinfo *candidates; /* a name may stand for several addresses */
    struct addrinfo *untried;

    bool uses_tls;
    struct tls_session tls;
    struct error wire_error; /* why the bytes under it ended */
};

/* NOLINTNEXTLINE(misc-redundant-expression) */
_Static_assert(TLS_ENDED == SOCKET_ENDED, "outcomes pass between the two as they are");

static uint64_t clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static uint64_t sockets_now_ns(struct client_io *io)
{
    (void)io;
    return clock_ns(CLOCK_MONOTONIC);
}

static uint64_t sockets_random(struct client_io *io)
{
    uint64_t value;
    if (getrandom(&value, sizeof value, 0) == sizeof value)
        return value;
    /* A sandbox may forbid the call. The numbers must differ between handles, not be secret. */
    value = clock_ns(CLOCK_REALTIME);
    value = random_next(&value) ^ (uint64_t)getpid() << 32 ^ (uintptr_t)io;
    return random_next(&value);
}

static void abandon_candidate(struct client_socket *self, int failure)
{
    if (self->descriptor >= 0)
        close(self->descriptor);
    self->descriptor = -1;
    self->failure = failure;
}

static void try_next_candidate(struct client_socket *self)
{
    while (self->descriptor < 0 && self->untried) {
        const struct addrinfo *candidate = self->untried;
        self->untried = candidate->ai_next;
        int on = 1;
        self->descriptor =
            socket(candidate->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        if (self->descriptor < 0 ||
            setsockopt(self->descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
            (connect(self->descriptor, candidate->ai_addr, candidate->ai_addrlen) != 0 &&
             errno != EINPROGRESS))
            abandon_candidate(self, errno);
    }
}

static void start_tls(struct client_socket *self, struct tls_context *context, const char *address);

static void sockets_close(struct client_socket *self)
{
    if (self->uses_tls)
        tls_session_close(&self->tls);
    if (self->descriptor >= 0)
        close(self->descriptor);
    freeaddrinfo(self->candidates);
    free(self);
}

static struct client_socket *sockets_connect(struct client_io *io, const char *address,
                                             struct error *error)
{
    struct endpoint endpoint;
    if (!endpoint_parse(&endpoint, slice_of_text(address))) {
        error_format(error, ERROR_INVALID, "\"%s\" is not HOST:PORT", address);
        return NULL;
    }
    const char *host, *port;
    endpoint_split(&endpoint, &host, &port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *candidates;
    int failure = getaddrinfo(host, port, &hints, &candidates);
    if (failure) {
        error_format(error, ERROR_IO, "cannot resolve %s: %s", host, gai_strerror(failure));
        return NULL;
    }
    struct client_socket *self = malloc(sizeof *self);
    if (!self) {
        freeaddrinfo(candidates);
        error_format(error, ERROR_NO_SPACE, "out of memory for a connection");
        return NULL;
    }
    *self =
        (struct client_socket){.descriptor = -1, .candidates = candidates, .untried = candidates};
    try_next_candidate(self);
    if (io->tls)
        start_tls(self, io->tls, address);
    return self;
}

/* Looks at a connection that is being made. False if it cannot be. */
static bool advance_connection(struct client_socket *self, struct error *error)
{
    while (!self->connected && self->descriptor >= 0) {
        struct pollfd ready = {.fd = self->descriptor, .events = POLLOUT};
        if (poll(&ready, 1, 0) <= 0)
            return true;
        int failure;
        socklen_t size = sizeof failure;
        if (getsockopt(self->descriptor, SOL_SOCKET, SO_ERROR, &failure, &size) != 0)
            failure = errno;
        self->connected = failure == 0;
        if (failure) {
            abandon_candidate(self, failure);
            try_next_candidate(self);
        }
    }
    return self->connected || FAIL_SYSTEM(error, self->failure, "cannot connect");
}

static ssize_t bytes_moved(ssize_t result, struct error *error)
{
    if (result >= 0)
        return result;
    if (errno == EAGAIN || errno == EINTR)
        return 0;
    error_format_system(error, errno, "the connection broke");
    return SOCKET_ENDED;
}

static ssize_t send_plain(struct client_socket *self, struct slice bytes, struct error *error)
{
    if (!advance_connection(self, error))
        return SOCKET_ENDED;
    if (!self->connected)
        return 0;
    return bytes_moved(send(self->descriptor, bytes.data, bytes.size, MSG_NOSIGNAL), error);
}

static ssize_t receive_plain(struct client_socket *self, void *to, size_t capacity,
                             struct error *error)
{
    if (!advance_connection(self, error))
        return SOCKET_ENDED;
    if (!self->connected)
        return 0;
    ssize_t result = recv(self->descriptor, to, capacity, 0);
    if (result != 0)
        return bytes_moved(result, error);
    error_format(error, ERROR_IO, "the node closed the connection");
    return SOCKET_ENDED;
}

static ssize_t write_wire(void *context, struct slice bytes)
{
    struct client_socket *self = context;
    return send_plain(self, bytes, &self->wire_error);
}

static ssize_t read_wire(void *context, void *to, size_t capacity)
{
    struct client_socket *self = context;
    return receive_plain(self, to, capacity, &self->wire_error);
}

static void start_tls(struct client_socket *self, struct tls_context *context, const char *address)
{
    self->uses_tls = true;
    self->tls.wire = (struct tls_wire){.read = read_wire, .write = write_wire, .context = self};
    error_format(&self->wire_error, ERROR_IO, "the node closed the connection");
    tls_session_open(&self->tls, context, address);
}

static ssize_t explain_tls(const struct client_socket *self, ssize_t outcome, struct error *error)
{
    if (outcome != TLS_ENDED)
        return outcome;
    if (self->tls.failure.kind != ERROR_NONE)
        *error = self->tls.failure;
    else if (self->connected && !self->tls.is_established)
        error_format(error, ERROR_IO,
                     "the node ended the TLS handshake; it may be at max_connections");
    else
        *error = self->wire_error;
    return SOCKET_ENDED;
}

static ssize_t sockets_send(struct client_socket *self, struct slice bytes, struct error *error)
{
    if (!self->uses_tls)
        return send_plain(self, bytes, error);
    tls_session_shake_hands(&self->tls);
    return explain_tls(self, tls_session_write(&self->tls, &bytes, 1), error);
}

static ssize_t sockets_receive(struct client_socket *self, void *to, size_t capacity,
                               struct error *error)
{
    if (!self->uses_tls)
        return receive_plain(self, to, capacity, error);
    tls_session_shake_hands(&self->tls);
    return explain_tls(self, tls_session_read(&self->tls, to, capacity), error);
}

static bool awaits_room(const struct socket_wait *wait)
{
    const struct tls_session *tls = &wait->socket->tls;
    if (!wait->socket->uses_tls)
        return wait->for_writing;
    return tls->awaits_room || (tls->is_established && wait->for_writing);
}

void client_sockets_wait(const struct socket_wait *waits, size_t count, int descriptor,
                         uint64_t deadline_ns)
{
    struct pollfd watched[SOCKET_WAITS_MAX + 1];
    INVARIANT(count <= SOCKET_WAITS_MAX);
    watched[count] = (struct pollfd){.fd = descriptor, .events = POLLIN};
    for (size_t i = 0; i < count; i++) {
        const struct client_socket *self = waits[i].socket;
        if (self->descriptor < 0 || (self->uses_tls && tls_session_is_readable(&self->tls)))
            return;
        watched[i] = (struct pollfd){.fd = self->descriptor,
                                     .events = awaits_room(&waits[i]) ? POLLIN | POLLOUT : POLLIN};
    }
    uint64_t wait_ns = excess(deadline_ns, clock_ns(CLOCK_MONOTONIC));
    struct timespec timeout = {(time_t)(wait_ns / NS_PER_SECOND), (long)(wait_ns % NS_PER_SECOND)};
    ppoll(watched, count + 1, &timeout, NULL);
}

static void sockets_wait(struct client_io *io, const struct socket_wait *waits, size_t count,
                         uint64_t deadline_ns)
{
    (void)io;
    client_sockets_wait(waits, count, -1, deadline_ns);
}

struct client_io client_sockets(void)
{
    return (struct client_io){
        .now_ns = sockets_now_ns,
        .random = sockets_random,
        .connect = sockets_connect,
        .send = sockets_send,
        .receive = sockets_receive,
        .wait = sockets_wait,
        .close = sockets_close,
    };
}

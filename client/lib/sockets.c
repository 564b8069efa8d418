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

#define NS_PER_SECOND (1000 * NS_PER_MS)

struct client_socket {
    int descriptor; /* -1 once every candidate has failed */
    int failure;    /* the errno of the last that did */
    bool connected;
    struct addrinfo *candidates; /* a name may stand for several addresses */
    struct addrinfo *untried;
};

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

static void sockets_close(struct client_socket *self)
{
    if (self->descriptor >= 0)
        close(self->descriptor);
    freeaddrinfo(self->candidates);
    free(self);
}

static struct client_socket *sockets_connect(struct client_io *io, const char *address,
                                             struct error *error)
{
    (void)io;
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

static ssize_t sockets_send(struct client_socket *self, struct slice bytes, struct error *error)
{
    if (!advance_connection(self, error))
        return SOCKET_ENDED;
    if (!self->connected)
        return 0;
    return bytes_moved(send(self->descriptor, bytes.data, bytes.size, MSG_NOSIGNAL), error);
}

static ssize_t sockets_receive(struct client_socket *self, void *to, size_t capacity,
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

static void sockets_wait(struct client_io *io, const struct socket_wait *waits, size_t count,
                         uint64_t deadline_ns)
{
    struct pollfd watched[SOCKET_WAITS_MAX];
    INVARIANT(count <= COUNT_OF(watched));
    for (size_t i = 0; i < count; i++) {
        if (waits[i].socket->descriptor < 0)
            return;
        watched[i] = (struct pollfd){.fd = waits[i].socket->descriptor,
                                     .events = waits[i].for_writing ? POLLIN | POLLOUT : POLLIN};
    }
    uint64_t wait_ns = excess(deadline_ns, sockets_now_ns(io));
    struct timespec timeout = {(time_t)(wait_ns / NS_PER_SECOND), (long)(wait_ns % NS_PER_SECOND)};
    ppoll(watched, count, &timeout, NULL);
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

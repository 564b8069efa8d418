/* Addresses as people write them, "HOST:PORT" or "[IPV6]:PORT", and as sockets take them.
 * Any thread. */
#pragma once

#include <sys/socket.h>

#include "common/base/error.h"
#include "common/seam/network.h"

#define HOST_SIZE 256 /* with its terminating zero */
#define ENDPOINTS_MAX 4

struct address {
    char host[HOST_SIZE]; /* without brackets */
    uint16_t port;
};

struct socket_address {
    struct sockaddr_storage socket;
    socklen_t size;
};

/* What an address stands for, best first. */
struct endpoints {
    struct socket_address items[ENDPOINTS_MAX];
    size_t count;
};

/* ERROR_INVALID unless there is a host, and a port from 1 to 65535. */
bool address_parse(const char *text, struct address *address, struct error *error);

/* Puts brackets around an IPv6 host. */
void address_format(const struct address *address, char text[ADDRESS_SIZE]);

/* True if only this host can reach any of them. */
bool endpoints_are_loopback(const struct endpoints *endpoints);

/* Never blocks: false if the host is a name. */
bool address_resolve_numeric(const struct address *address, struct endpoints *endpoints);

/* Yields at least one endpoint. It may block on the name service. */
bool address_resolve(const struct address *address, struct endpoints *endpoints,
                     struct error *error);

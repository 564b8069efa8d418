#include "common/system/address.h"

#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>

#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

static bool parse_port(const char *text, uint16_t *port)
{
    if (text[strspn(text, "0123456789")] != '\0')
        return false;
    unsigned long number = strtoul(text, NULL, 10);
    *port = (uint16_t)number;
    return number >= 1 && number <= UINT16_MAX;
}

bool address_parse(const char *text, struct address *address, struct error *error)
{
    bool bracketed = text[0] == '[';
    const char *host = text + bracketed;
    size_t host_size = strspn(host, bracketed ? HOST_CHARACTERS ":%" : HOST_CHARACTERS);
    const char *separator = bracketed ? "]:" : ":";
    const char *rest = host + host_size;
    if (host_size == 0 || host_size >= HOST_SIZE || strstr(rest, separator) != rest ||
        strchr(rest + strlen(separator), ':'))
        return FAIL(error, ERROR_INVALID,
                    "\"%.280s\" is not an address; write HOST:PORT, or [IPV6]:PORT", text);
    if (!parse_port(rest + strlen(separator), &address->port))
        return FAIL(error, ERROR_INVALID, "the port in \"%.280s\" must be a number from 1 to 65535",
                    text);
    memcpy(address->host, host, host_size);
    address->host[host_size] = '\0';
    return true;
}

void address_format(const struct address *address, char text[ADDRESS_SIZE])
{
    snprintf(text, ADDRESS_SIZE, strchr(address->host, ':') ? "[%s]:%u" : "%s:%u", address->host,
             (unsigned)address->port);
}

/* 0, or a getaddrinfo code. */
static int look_up(const struct address *address, int flags, struct endpoints *endpoints)
{
    char port[8];
    snprintf(port, sizeof port, "%u", (unsigned)address->port);
    struct addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;
    endpoints->count = 0;
    int code = getaddrinfo(address->host, port, &hints, &found);
    if (code != 0)
        return code;
    for (struct addrinfo *at = found; at && endpoints->count < ENDPOINTS_MAX; at = at->ai_next) {
        struct socket_address *endpoint = &endpoints->items[endpoints->count++];
        *endpoint = (struct socket_address){.size = at->ai_addrlen};
        memcpy(&endpoint->socket, at->ai_addr, at->ai_addrlen);
    }
    freeaddrinfo(found);
    return 0;
}

static bool is_loopback(const struct sockaddr_storage *socket)
{
    if (socket->ss_family == AF_INET)
        return ntohl(((const struct sockaddr_in *)socket)->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
    const struct in6_addr *number = &((const struct sockaddr_in6 *)socket)->sin6_addr;
    return IN6_IS_ADDR_LOOPBACK(number) ||
           (IN6_IS_ADDR_V4MAPPED(number) && number->s6_addr[12] == IN_LOOPBACKNET);
}

bool endpoints_are_loopback(const struct endpoints *endpoints)
{
    for (size_t i = 0; i < endpoints->count; i++)
        if (!is_loopback(&endpoints->items[i].socket))
            return false;
    return true;
}

bool address_resolve_numeric(const struct address *address, struct endpoints *endpoints)
{
    return look_up(address, AI_NUMERICHOST, endpoints) == 0;
}

bool address_resolve(const struct address *address, struct endpoints *endpoints,
                     struct error *error)
{
    int code = look_up(address, 0, endpoints);
    if (code != 0)
        return FAIL(error, ERROR_INVALID, "cannot find the host \"%s\": %s", address->host,
                    gai_strerror(code));
    return true;
}

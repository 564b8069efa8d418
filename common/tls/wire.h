/* The bytes under a TLS session, as an OpenSSL BIO. OpenSSL never touches a socket itself, and so
 * cannot raise SIGPIPE. One thread at a time. */
#pragma once

#include <openssl/bio.h>
#include <sys/types.h>

#include "common/base/slice.h"

#define TLS_ENDED ((ssize_t)-1)

struct tls_wire {
    /* The bytes moved, which may be none, or TLS_ENDED. They never block. */
    ssize_t (*read)(void *context, void *to, size_t capacity);
    ssize_t (*write)(void *context, struct slice bytes);
    void *context;

    /* OpenSSL is told to try again instead, because it would give up both directions at once. */
    bool read_ended;
    bool write_ended;

    bool drained; /* the last read was not filled */
    bool has_heard;
    bool is_plain; /* the peer's first byte began no TLS record */
};

/* For BIOs whose data is a wire. NULL if memory ran out. */
BIO_METHOD *tls_wire_method_new(void);

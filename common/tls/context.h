/* What the TLS connections of one port or one client share: whom they trust, and what they show.
 * TLS 1.2 or later, with no renegotiation and no resumption. Any thread; making one reads files. */
#pragma once

#include <limits.h>
#include <openssl/types.h>

#include "common/base/error.h"

#define TLS_HOST_SIZE 256 /* with its terminating zero */

/* Whoever sends plain bytes to a TLS port is most likely a client, and gets an error reply that
 * begins with this. */
#define TLS_ONLY_ERROR "ERR this port takes only TLS"

struct tls_context;

/* Of PEM files. */
struct tls_files {
    char certificate[PATH_MAX]; /* the node's own, and then any intermediate ones */
    char key[PATH_MAX];
    char authorities[PATH_MAX];
};

enum tls_port {
    TLS_CLIENT_PORT, /* callers show no certificate */
    TLS_CHAIN_PORT,  /* both ends do */
};

/* Trusts the authorities in the file, and no others. */
struct tls_context *tls_context_for_client(const char *authorities_path, struct error *error);

/* Fails unless those who trust the authorities and dial `advertised_address` would accept the
 * certificate now, so that a mistake shows at the start and on the node that has it. */
struct tls_context *tls_context_for_node(const struct tls_files *files, enum tls_port port,
                                         const char *advertised_address, struct error *error);

/* Whole days until a node's certificate expires. */
int tls_context_days_left(const struct tls_context *context);

/* After its sessions. NULL is allowed. */
void tls_context_free(struct tls_context *context);

/* --- For session.c --- */

/* It accepts if `address` is NULL. Otherwise it dials, and the peer's certificate must name the
 * address's host. It does its I/O through a BIO whose data is `wire`. NULL if memory ran out. */
struct tls_wire;
SSL *tls_context_new_ssl(struct tls_context *context, const char *address, struct tls_wire *wire);

/* The oldest error in this thread's OpenSSL queue, which it empties. */
const char *tls_take_reason(void);

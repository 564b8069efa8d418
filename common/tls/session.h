/* One TLS connection, over any wire that does not block. It holds at most one record each way.
 *
 * A byte counts as written only once its whole record is on the wire, so closing loses nothing that
 * was taken. In return, bytes that were not taken must be the first to be offered again; they may
 * have moved. One thread at a time. */
#pragma once

#include "common/tls/context.h"
#include "common/tls/wire.h"

/* It must not move while it is open. The caller fills in the wire's first three members. */
struct tls_session {
    struct tls_wire wire;
    SSL *ssl;
    bool is_established;
    bool awaits_room;    /* the handshake, or else the last read, has something to write */
    bool may_hold_input; /* that the wire will not signal again */

    /* ERROR_NONE if the peer merely closed; ERROR_INCOMPATIBLE if trying again is no use. */
    struct error failure;
};

/* It accepts if `address` is NULL. If this fails, the session has ended. */
void tls_session_open(struct tls_session *session, struct tls_context *context,
                      const char *address);

/* Says goodbye if the wire has room. */
void tls_session_close(struct tls_session *session);

/* Goes as far as it can. Until it is established, reads and writes move nothing. */
void tls_session_shake_hands(struct tls_session *session);

/* The bytes moved, which may be none, or TLS_ENDED. */
ssize_t tls_session_read(struct tls_session *session, void *to, size_t capacity);
ssize_t tls_session_write(struct tls_session *session, const struct slice *parts, size_t count);

/* True once nothing more can move either way. */
bool tls_session_is_broken(const struct tls_session *session);

/* True if a read is due although the wire may be quiet. */
bool tls_session_is_readable(const struct tls_session *session);

#include "common/tls/session.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "common/base/numbers.h"

#define RECORD_SIZE SSL3_RT_MAX_PLAIN_LENGTH

/* One call encrypts no more than this, so that a fast reader cannot hold up a loop. */
#define WRITE_SIZE_MAX MIB

#define PLAIN_REFUSAL "-" TLS_ONLY_ERROR " connections; give the client tls_ca_file\r\n"

static bool has_failed(const struct tls_session *session)
{
    return session->failure.kind != ERROR_NONE;
}

bool tls_session_is_broken(const struct tls_session *session)
{
    const struct tls_wire *wire = &session->wire;
    return has_failed(session) ||
           (!session->is_established && (wire->read_ended || wire->write_ended));
}

bool tls_session_is_readable(const struct tls_session *session)
{
    return session->may_hold_input || session->wire.read_ended || tls_session_is_broken(session);
}

void tls_session_open(struct tls_session *session, struct tls_context *context, const char *address)
{
    session->ssl = tls_context_new_ssl(context, address, &session->wire);
    session->awaits_room = address != NULL;
    if (!session->ssl)
        error_format(&session->failure, ERROR_NO_SPACE, "cannot start a TLS session");
}

void tls_session_close(struct tls_session *session)
{
    if (session->is_established && !has_failed(session))
        SSL_shutdown(session->ssl);
    SSL_free(session->ssl);
    ERR_clear_error();
}

static void explain_failure(struct tls_session *session)
{
    long verdict = SSL_get_verify_result(session->ssl);
    bool is_alert = ERR_GET_REASON(ERR_peek_error()) >= SSL_AD_REASON_OFFSET &&
                    ERR_GET_LIB(ERR_peek_error()) == ERR_LIB_SSL;
    const char *reason = tls_take_reason();
    if (verdict != X509_V_OK)
        error_format(&session->failure, ERROR_INCOMPATIBLE,
                     "its TLS certificate is refused: %s; check that certificate and tls_ca_file",
                     X509_verify_cert_error_string(verdict));
    else
        error_format(&session->failure, ERROR_IO, "%s: %s",
                     is_alert ? "it refused the TLS session" : "TLS failed", reason);
}

/* After a call that moved nothing. True if it waits for room on the wire. */
static bool note_halt(struct tls_session *session)
{
    int cause = SSL_get_error(session->ssl, 0);
    if (cause == SSL_ERROR_ZERO_RETURN)
        session->wire.read_ended = true;
    else if (cause != SSL_ERROR_WANT_READ && cause != SSL_ERROR_WANT_WRITE)
        explain_failure(session);
    return cause == SSL_ERROR_WANT_WRITE;
}

static void refuse_plain_peer(struct tls_session *session)
{
    if (SSL_is_server(session->ssl))
        session->wire.write(session->wire.context, slice_of_text(PLAIN_REFUSAL));
    error_format(&session->failure, ERROR_INCOMPATIBLE,
                 "it does not speak TLS; turn TLS on at both ends, or at neither");
}

void tls_session_shake_hands(struct tls_session *session)
{
    if (session->is_established || tls_session_is_broken(session))
        return;
    ERR_clear_error();
    session->is_established = SSL_do_handshake(session->ssl) == 1;
    session->awaits_room = !session->is_established && note_halt(session);
    session->may_hold_input = session->is_established && SSL_has_pending(session->ssl);
    if (session->wire.is_plain)
        refuse_plain_peer(session);
}

ssize_t tls_session_read(struct tls_session *session, void *to, size_t capacity)
{
    if (tls_session_is_broken(session) || session->wire.read_ended)
        return TLS_ENDED;
    if (!session->is_established || capacity == 0)
        return 0;
    size_t total = 0;
    size_t size;
    ERR_clear_error();
    session->awaits_room = false;
    do {
        if (!SSL_read_ex(session->ssl, (uint8_t *)to + total, capacity - total, &size)) {
            /* What OpenSSL still holds is part of a record, and the wire will signal the rest. */
            session->may_hold_input = false;
            session->awaits_room = note_halt(session);
            session->wire.read_ended |= session->awaits_room && session->wire.write_ended;
            break;
        }
        total += size;
        session->may_hold_input = SSL_has_pending(session->ssl);
    } while (total < capacity && (session->may_hold_input || !session->wire.drained));
    bool has_ended = has_failed(session) || session->wire.read_ended;
    return total == 0 && has_ended ? TLS_ENDED : (ssize_t)total;
}

/* Up to a record of the parts, from `offset`. Small ones are gathered, to share a record. */
static struct slice next_record(const struct slice *parts, size_t count, size_t offset,
                                uint8_t gathered[RECORD_SIZE])
{
    size_t size = 0;
    for (size_t i = 0; i < count && size < RECORD_SIZE; i++) {
        size_t skipped = min_u64(offset, parts[i].size);
        offset -= skipped;
        if (skipped == parts[i].size)
            continue;
        struct slice piece =
            slice_of(parts[i].data + skipped, min_u64(parts[i].size - skipped, RECORD_SIZE - size));
        if (size == 0 && (piece.size == RECORD_SIZE || i + 1 == count))
            return piece;
        slice_copy(gathered + size, piece);
        size += piece.size;
    }
    return slice_of(gathered, size);
}

ssize_t tls_session_write(struct tls_session *session, const struct slice *parts, size_t count)
{
    uint8_t gathered[RECORD_SIZE];
    size_t total = 0;
    ERR_clear_error();
    while (session->is_established && !has_failed(session) && total < WRITE_SIZE_MAX) {
        struct slice record = next_record(parts, count, total, gathered);
        size_t size;
        if (record.size == 0)
            break;
        if (!SSL_write_ex(session->ssl, record.data, record.size, &size)) {
            note_halt(session);
            break;
        }
        total += size;
    }
    bool has_ended = tls_session_is_broken(session) || session->wire.write_ended;
    return total == 0 && has_ended ? TLS_ENDED : (ssize_t)total;
}

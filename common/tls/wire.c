#include "common/tls/wire.h"

#include <openssl/ssl.h>

/* In a crowd, a caller may have given up before its turn comes. Answering it would be costly, and
 * make the next one give up too, so this looks past its first bytes for the end. */
static ssize_t read_first(struct tls_wire *wire, char *to, size_t capacity)
{
    ssize_t size = wire->read(wire->context, to, capacity);
    if (size <= 0)
        return size;
    wire->has_heard = true;
    wire->is_plain = *to != SSL3_RT_HANDSHAKE && *to != SSL3_RT_ALERT;
    if (*to != SSL3_RT_HANDSHAKE || (size_t)size == capacity)
        return size;
    ssize_t more = wire->read(wire->context, to + size, capacity - (size_t)size);
    return more == TLS_ENDED ? TLS_ENDED : size + more;
}

static int read_wire(BIO *bio, char *to, size_t capacity, size_t *moved)
{
    struct tls_wire *wire = BIO_get_data(bio);
    ssize_t size =
        wire->has_heard ? wire->read(wire->context, to, capacity) : read_first(wire, to, capacity);
    wire->read_ended |= size == TLS_ENDED;
    wire->drained = size < (ssize_t)capacity;
    BIO_clear_retry_flags(bio);
    if (size <= 0 || wire->is_plain) {
        BIO_set_retry_read(bio);
        return 0;
    }
    *moved = (size_t)size;
    return 1;
}

static int write_wire(BIO *bio, const char *bytes, size_t size, size_t *moved)
{
    struct tls_wire *wire = BIO_get_data(bio);
    ssize_t taken = wire->write(wire->context, slice_of(bytes, size));
    wire->write_ended |= taken == TLS_ENDED;
    BIO_clear_retry_flags(bio);
    if (taken <= 0) {
        BIO_set_retry_write(bio);
        return 0;
    }
    *moved = (size_t)taken;
    return 1;
}

static long control_wire(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

BIO_METHOD *tls_wire_method_new(void)
{
    BIO_METHOD *method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "catena");
    if (method) {
        BIO_meth_set_read_ex(method, read_wire);
        BIO_meth_set_write_ex(method, write_wire);
        BIO_meth_set_ctrl(method, control_wire);
    }
    return method;
}

/* etcd's own protocol: the gRPC calls KV.Put and KV.Range, each on an HTTP/2 stream from
 * libnghttp2. A round's calls are concurrent, and go out in one send. Reads are linearizable. */
#include <nghttp2/nghttp2.h>
#include <stdlib.h>

#include "common/base/bytes.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "tests/bench/load.h"

#define GRPC_PREFIX_SIZE 5
#define WINDOW_SIZE (1 << 30)

/* Protocol buffers' tags for bytes in fields 1 and 2, in both kinds of request. */
#define TAG_KEY 0x0a
#define TAG_VALUE 0x12

struct etcd_state {
    nghttp2_session *session;
    struct error failure;
};

struct etcd_call {
    struct buffer body;
    size_t sent_size;
    size_t least_reply_size; /* of a read: less than a value's worth means a miss */
    size_t reply_size;
    bool is_ok;
};

static nghttp2_nv header(const char *name, const char *value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value),
                        NGHTTP2_NV_FLAG_NO_COPY_NAME | NGHTTP2_NV_FLAG_NO_COPY_VALUE};
}

static void append_field(struct buffer *body, uint8_t tag, struct slice bytes)
{
    size_t size = bytes.size;
    append_u8(body, tag);
    for (; size >= 0x80; size >>= 7)
        append_u8(body, (uint8_t)(size | 0x80));
    append_u8(body, (uint8_t)size);
    buffer_append(body, bytes);
}

static ssize_t give_body(nghttp2_session *session, int32_t stream, uint8_t *room, size_t size,
                         uint32_t *flags, nghttp2_data_source *source, void *connection)
{
    (void)session, (void)stream, (void)connection;
    struct etcd_call *call = source->ptr;
    if (size >= call->body.size - call->sent_size) {
        size = call->body.size - call->sent_size;
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    }
    memcpy(room, call->body.data + call->sent_size, size);
    call->sent_size += size;
    return (ssize_t)size;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
                     void *context)
{
    (void)flags;
    struct etcd_state *state = ((struct load_connection *)context)->state;
    struct etcd_call *call = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    if (call && slice_equal(slice_of(name, name_size), slice_of_text("grpc-status")))
        call->is_ok = slice_equal(slice_of(value, value_size), slice_of_text("0"));
    if (value_size && slice_equal(slice_of(name, name_size), slice_of_text("grpc-message")))
        error_format(&state->failure, ERROR_IO, "%.*s", (int)value_size, (const char *)value);
    return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t stream, const uint8_t *data,
                   size_t size, void *connection)
{
    (void)flags, (void)data, (void)connection;
    struct etcd_call *call = nghttp2_session_get_stream_user_data(session, stream);
    if (call)
        call->reply_size += size;
    return 0;
}

static int on_close(nghttp2_session *session, int32_t stream, uint32_t code, void *context)
{
    (void)code;
    struct load_connection *connection = context;
    struct etcd_state *state = connection->state;
    struct etcd_call *call = nghttp2_session_get_stream_user_data(session, stream);
    if (!state->failure.kind && (!call->is_ok || call->reply_size < call->least_reply_size))
        error_format(&state->failure, ERROR_IO, "%s",
                     call->is_ok ? "a key is missing; use --fill first" : "a call failed");
    connection->replies_due--;
    buffer_free(&call->body);
    free(call);
    return 0;
}

static void flush_session(struct load_connection *connection)
{
    struct etcd_state *state = connection->state;
    const uint8_t *bytes;
    for (ssize_t size; (size = nghttp2_session_mem_send(state->session, &bytes)) != 0;) {
        INVARIANT(size > 0);
        buffer_append(&connection->output, slice_of(bytes, (size_t)size));
    }
}

static void open_etcd(struct load_connection *connection)
{
    struct etcd_state *state = connection->state = allocate(sizeof *state);
    nghttp2_session_callbacks *callbacks;
    bool memory_available = nghttp2_session_callbacks_new(&callbacks) == 0;
    INVARIANT(memory_available);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
    memory_available =
        nghttp2_session_client_new(&state->session, callbacks, connection) == 0 &&
        nghttp2_submit_settings(state->session, 0, NULL, 0) == 0 &&
        nghttp2_session_set_local_window_size(state->session, 0, 0, WINDOW_SIZE) == 0;
    INVARIANT(memory_available);
    nghttp2_session_callbacks_del(callbacks);
    flush_session(connection);
}

static void close_etcd(struct load_connection *connection)
{
    struct etcd_state *state = connection->state;
    nghttp2_session_del(state->session);
    free(state);
}

static void request(struct load_connection *connection, struct slice key, const struct slice *value)
{
    struct etcd_state *state = connection->state;
    struct etcd_call *call = allocate(sizeof *call);
    call->least_reply_size = value ? 0 : key.size + connection->settings->value_size;
    buffer_extend(&call->body, GRPC_PREFIX_SIZE)[0] = 0; /* not compressed */
    append_field(&call->body, TAG_KEY, key);
    if (value)
        append_field(&call->body, TAG_VALUE, *value);
    store_u32(call->body.data + 1,
              __builtin_bswap32((uint32_t)(call->body.size - GRPC_PREFIX_SIZE)));

    const nghttp2_nv headers[] = {
        header(":method", "POST"),
        header(":scheme", "http"),
        header(":path", value ? "/etcdserverpb.KV/Put" : "/etcdserverpb.KV/Range"),
        header(":authority", "127.0.0.1"),
        header("content-type", "application/grpc"),
        header("te", "trailers"),
    };
    nghttp2_data_provider body = {.source.ptr = call, .read_callback = give_body};
    int32_t stream =
        nghttp2_submit_request(state->session, NULL, headers, COUNT_OF(headers), &body, call);
    INVARIANT(stream > 0);
    connection->replies_due++;
}

static bool receive(struct load_connection *connection, struct error *error)
{
    struct etcd_state *state = connection->state;
    ssize_t taken =
        nghttp2_session_mem_recv(state->session, connection->input.data, connection->input.size);
    if (taken < 0)
        return FAIL(error, ERROR_DAMAGED, "%s", nghttp2_strerror((int)taken));
    buffer_consume(&connection->input, (size_t)taken);
    flush_session(connection);
    if (state->failure.kind)
        *error = state->failure;
    return !state->failure.kind;
}

const struct dialect etcd_dialect = {open_etcd, close_etcd, request, flush_session, receive};

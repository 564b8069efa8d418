/* The client's end of a stream in memory. */
#include <inttypes.h>
#include <stdio.h>

#include "common/base/bytes.h"
#include "common/base/memory.h"
#include "common/resp/reply.h"
#include "tests/unit/server/rig.h"

#define POLL_DELAY_NS 20000
#define SHOWN_SIZE_MAX 4096

static struct peer *peer_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct peer, stream);
}

static unsigned events_of(const struct peer *peer)
{
    bool readable = peer->read_size < peer->requests.size || peer->half_closed || peer->gone;
    bool writable = peer->replies.size < peer->window || peer->gone;
    return peer->watched & ((readable ? STREAM_READABLE : 0) | (writable ? STREAM_WRITABLE : 0));
}

/* The delay lets the server's task run between two events of one stream, as on a real loop. */
static void poll_peer(struct peer *peer)
{
    if (events_of(peer) && !sim_event_pending(&peer->event))
        sim_world_schedule(rig.world, &peer->event, POLL_DELAY_NS);
}

static void deliver(void *context)
{
    struct peer *peer = context;
    if (events_of(peer))
        peer->ready(peer->context, events_of(peer));
    poll_peer(peer);
}

static void start(struct stream *stream, struct runtime *runtime, stream_ready_fn *ready,
                  void *context)
{
    (void)runtime;
    peer_of(stream)->ready = ready;
    peer_of(stream)->context = context;
}

static void watch(struct stream *stream, unsigned events)
{
    assert_false(peer_of(stream)->closed);
    peer_of(stream)->watched = events;
    poll_peer(peer_of(stream));
}

static ssize_t read_requests(struct stream *stream, void *to, size_t capacity)
{
    struct peer *peer = peer_of(stream);
    assert_false(peer->closed);
    size_t size = min_u64(capacity, peer->requests.size - peer->read_size);
    if (peer->gone || (size == 0 && peer->half_closed))
        return STREAM_ENDED;
    if (size)
        memcpy(to, peer->requests.data + peer->read_size, size);
    peer->read_size += size;
    return (ssize_t)size;
}

static ssize_t write_replies(struct stream *stream, const struct slice *parts, size_t count)
{
    struct peer *peer = peer_of(stream);
    assert_false(peer->closed);
    if (peer->gone)
        return STREAM_ENDED;
    peer->write_count++;
    size_t before = peer->replies.size;
    for (size_t i = 0; i < count; i++) {
        size_t size = min_u64(parts[i].size, excess(peer->window, peer->replies.size));
        buffer_append(&peer->replies, slice_of(parts[i].data, size));
    }
    return (ssize_t)(peer->replies.size - before);
}

static void close_stream(struct stream *stream)
{
    struct peer *peer = peer_of(stream);
    assert_false(peer->closed);
    peer->closed = true;
    peer->watched = 0;
    sim_event_cancel(&peer->event);
}

struct peer *peer_connect(void)
{
    static const struct stream_ops ops = {start, watch, read_requests, write_replies, close_stream};
    struct peer *peer = allocate(sizeof *peer);
    peer->stream.ops = &ops;
    peer->event = (struct sim_event){.run = deliver, .context = peer};
    peer->window = SIZE_MAX;
    list_append(&rig.peers, &peer->in_rig);
    rig.accepted(rig.accept_context, &peer->stream);
    return peer;
}

void peer_send(struct peer *peer, struct slice bytes)
{
    buffer_append(&peer->requests, bytes);
    poll_peer(peer);
}

void peer_send_set(struct peer *peer, const char *key, size_t value_size)
{
    buffer_format(&peer->requests, "*3\r\n$3\r\nSET\r\n$%zu\r\n%s\r\n$%zu\r\n", strlen(key), key,
                  value_size);
    memset(buffer_extend(&peer->requests, value_size), 'v', value_size);
    peer_send(peer, slice_of_text("\r\n"));
}

void peer_half_close(struct peer *peer)
{
    peer->half_closed = true;
    poll_peer(peer);
}

void peer_vanish(struct peer *peer)
{
    peer->gone = true;
    poll_peer(peer);
}

void peer_set_window(struct peer *peer, size_t window)
{
    peer->window = window;
    poll_peer(peer);
}

struct peer *say(struct peer *peer, const char *commands)
{
    for (const char *at = commands; *at; at++)
        append_u8(&peer->requests, (uint8_t)(*at == ';' ? '\n' : *at));
    peer_send(peer, slice_of_text("\r\n"));
    rig_run();
    return peer;
}

static void show(struct reply reply, struct buffer *out)
{
    int size = (int)reply.text.size;
    const char *text = (const char *)reply.text.data;
    if (reply.type == REPLY_STATUS) {
        buffer_format(out, "%.*s", size, text);
    } else if (reply.type == REPLY_ERROR) {
        snprintf(rig.error, sizeof rig.error, "%.*s", size, text);
        buffer_format(out, "-%.*s", (int)strcspn(rig.error, " "), rig.error);
    } else if (reply.type == REPLY_INTEGER) {
        buffer_format(out, "%" PRId64, reply.integer);
    } else if (reply.type == REPLY_NIL) {
        buffer_format(out, "nil");
    } else if (reply.type == REPLY_BULK && size > SHOWN_SIZE_MAX) {
        buffer_format(out, "<%d bytes>", size);
    } else if (reply.type == REPLY_BULK) {
        append_u8(out, '\'');
        for (int i = 0; i < size; i++)
            append_u8(out, text[i] ? (uint8_t)text[i] : '_');
        buffer_format(out, "'");
    } else {
        const char *brackets = reply.type == REPLY_MAP    ? "{}"
                               : reply.type == REPLY_PUSH ? "<>"
                                                          : "[]";
        assert_true(reply.type == REPLY_ARRAY || *brackets != '[');
        buffer_format(out, "%c", brackets[0]);
        for (struct reply element; reply_next(&reply, &element);) {
            show(element, out);
            buffer_format(out, "%s", reply.count ? " " : "");
        }
        buffer_format(out, "%c", brackets[1]);
    }
}

const char *hear(struct peer *peer)
{
    rig_run();
    rig.heard.size = 0;
    size_t taken = 0;
    while (taken < peer->replies.size) {
        struct reply_parser parser = {0};
        struct reply reply;
        size_t size;
        enum reply_progress progress =
            reply_parse(&parser, slice_of(peer->replies.data + taken, peer->replies.size - taken),
                        &reply, &size);
        assert_int_not_equal(progress, REPLY_MALFORMED);
        if (progress != REPLY_COMPLETE)
            break;
        if (taken)
            append_u8(&rig.heard, ' ');
        show(reply, &rig.heard);
        taken += size;
    }
    buffer_consume(&peer->replies, taken);
    poll_peer(peer);
    buffer_format(&rig.heard, "%s", !peer->closed ? "" : taken ? " <closed>" : "<closed>");
    return (const char *)rig.heard.data;
}

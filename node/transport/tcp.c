/* After the preamble, a stream is a run of frames: a header, the span's bytes, then the message.
 * docs/transports.md has the layout. */
#include "node/transport/tcp.h"

#include <stdlib.h>

#include "common/base/bytes.h"
#include "common/base/memory.h"
#include "node/transport/link_life.h"

#define HEADER_SIZE 24
#define SCRATCH_SIZE (128 * KIB)
#define READS_PER_WAKE_UP 8
#define DIRECT_READ_SIZE_MIN (32 * KIB) /* from here on, a copy costs more than one more read */
#define BACKLOG_SHORT_SIZE (128 * KIB)
#define BACKLOG_KEPT_SIZE MIB

struct tcp_transport {
    struct transport transport;
    struct link_host host;
    struct network *network;
    struct listener *listener;
    struct buffer scratch; /* every link reads into it, and leaves nothing there */
    uint64_t last_ticket;
};

enum part {
    PART_PREAMBLE,
    PART_HEADER,
    PART_SPAN,
    PART_MESSAGE,
};

/* The frame that is arriving. */
struct frame {
    size_t message_size;
    size_t span_left;
    uint64_t ticket;
    uint64_t lsn; /* of the span's next byte */
    bool refused;
};

struct tcp_link {
    struct link_life life;
    struct stream *stream;
    uint64_t ticket; /* 0 while none is granted */

    enum part expected;
    struct frame frame;
    struct buffer partial; /* the start of a part that one read did not bring whole */

    struct buffer backlog;
    size_t backlog_sent;
};

static struct tcp_link *link_of(struct link *link)
{
    return CONTAINER_OF(link, struct tcp_link, life.link);
}

static struct tcp_transport *transport_of(struct tcp_link *link)
{
    return CONTAINER_OF(link->life.host, struct tcp_transport, host);
}

static size_t backlog_size(const struct tcp_link *link)
{
    return link->backlog.size - link->backlog_sent;
}

static void update_watch(struct tcp_link *link)
{
    unsigned events = STREAM_READABLE | (backlog_size(link) ? STREAM_WRITABLE : 0);
    stream_watch(link->stream, link->life.failed ? 0 : events);
}

/* How many bytes a read or write moved. */
static size_t count_or_fail(struct tcp_link *link, ssize_t outcome)
{
    if (outcome != STREAM_ENDED)
        return (size_t)outcome;
    link_life_fail(&link->life,
                   link->life.opened ? "the connection closed" : "no node answers at that address");
    return 0;
}

static void write_parts(struct tcp_link *link, const struct slice *parts, size_t count)
{
    size_t taken = 0;
    if (backlog_size(link) == 0)
        taken = count_or_fail(link, stream_write(link->stream, parts, count));
    for (size_t i = 0; i < count; i++) {
        size_t skipped = min_u64(taken, parts[i].size);
        taken -= skipped;
        if (skipped < parts[i].size)
            buffer_append(&link->backlog,
                          slice_of(parts[i].data + skipped, parts[i].size - skipped));
    }
    update_watch(link);
}

static void write_backlog(struct tcp_link *link)
{
    struct slice rest = slice_of(link->backlog.data + link->backlog_sent, backlog_size(link));
    link->backlog_sent += count_or_fail(link, stream_write(link->stream, &rest, 1));
    /* Moving the rest only when it is the smaller half keeps the cost linear. */
    if (link->backlog_sent >= backlog_size(link)) {
        buffer_consume(&link->backlog, link->backlog_sent);
        link->backlog_sent = 0;
    }
    if (link->backlog.size == 0)
        buffer_reset(&link->backlog, BACKLOG_KEPT_SIZE);
    if (backlog_size(link) <= BACKLOG_SHORT_SIZE)
        link_life_offer_room(&link->life);
}

static void send_frame(struct link *base, struct slice message, const struct log_span *span)
{
    struct tcp_link *link = link_of(base);
    if (!link_life_may_send(&link->life, message, span, backlog_size(link)))
        return;
    uint8_t header[HEADER_SIZE] = {0};
    struct slice parts[3] = {slice_of(header, sizeof header)};
    size_t count = 1;
    store_u32(header, (uint32_t)message.size);
    if (span && span->bytes.size) {
        store_u32(header + 4, (uint32_t)span->bytes.size);
        store_u64(header + 8, span->ticket.words[0]);
        store_u64(header + 16, span->lsn);
        parts[count++] = span->bytes;
    }
    if (message.size)
        parts[count++] = message;
    write_parts(link, parts, count);
}

/* Takes the next `size` bytes of the stream, in place if they are all in `input`. False if more
 * must arrive first. The bytes last until the next call. */
static bool take_whole(struct tcp_link *link, struct reader *input, size_t size,
                       struct slice *whole)
{
    struct buffer *partial = &link->partial;
    struct slice piece = read_bytes(input, min_u64(size - partial->size, input->rest.size));
    if (piece.size == size) {
        *whole = piece;
        return true;
    }
    if (piece.size)
        buffer_append(partial, piece);
    if (partial->size < size)
        return false;
    *whole = buffer_slice(partial);
    partial->size = 0;
    return true;
}

static bool take_preamble(struct tcp_link *link, struct reader *input)
{
    struct slice preamble;
    if (!take_whole(link, input, LINK_PREAMBLE_SIZE, &preamble) ||
        !link_preamble_check(&link->life, preamble))
        return false;
    link->expected = PART_HEADER;
    link_life_open(&link->life);
    return true;
}

static bool take_header(struct tcp_link *link, struct reader *input)
{
    struct slice bytes;
    if (!take_whole(link, input, HEADER_SIZE, &bytes))
        return false;
    struct reader header = reader_of(bytes);
    struct frame *frame = &link->frame;
    frame->message_size = read_u32(&header);
    frame->span_left = read_u32(&header);
    frame->ticket = read_u64(&header);
    frame->lsn = read_u64(&header);
    frame->refused = false;
    if (frame->message_size > LINK_MESSAGE_SIZE_MAX ||
        frame->span_left > min_u64(LINK_LOG_SIZE_MAX, link->life.host->ring.size) ||
        (frame->span_left ? frame->ticket == 0 : frame->ticket || frame->lsn)) {
        link_life_fail(&link->life, "the peer sent a malformed frame");
        return false;
    }
    link->expected = frame->span_left ? PART_SPAN : PART_MESSAGE;
    return true;
}

/* Where the span's next bytes go, or NULL. Asked for each piece: a revoke may come between two. */
static uint8_t *span_destination(struct tcp_link *link)
{
    link->frame.refused |= link->frame.ticket != link->ticket;
    return link->frame.refused ? NULL : ring_at(&link->life.host->ring, link->frame.lsn);
}

static void advance_span(struct tcp_link *link, size_t size)
{
    link->frame.lsn += size;
    link->frame.span_left -= size;
    if (link->frame.span_left == 0)
        link->expected = PART_MESSAGE;
}

static bool take_span(struct tcp_link *link, struct reader *input)
{
    struct slice piece = read_bytes(input, min_u64(link->frame.span_left, input->rest.size));
    uint8_t *destination = span_destination(link);
    if (destination)
        slice_copy(destination, piece);
    advance_span(link, piece.size);
    return link->frame.span_left == 0;
}

static bool take_message(struct tcp_link *link, struct reader *input)
{
    struct slice message;
    if (!take_whole(link, input, link->frame.message_size, &message))
        return false;
    link->expected = PART_HEADER;
    if (!link->frame.refused)
        link_life_deliver(&link->life, message);
    return true;
}

static void take_input(struct tcp_link *link, struct slice bytes)
{
    static bool (*const take[])(struct tcp_link *, struct reader *) = {
        [PART_PREAMBLE] = take_preamble,
        [PART_HEADER] = take_header,
        [PART_SPAN] = take_span,
        [PART_MESSAGE] = take_message,
    };
    struct reader input = reader_of(bytes);
    while (link_life_alive(&link->life) && take[link->expected](link, &input)) {
    }
}

/* True if the read was filled, so that the stream may hold more. */
static bool read_once(struct tcp_link *link)
{
    size_t span_left = link->frame.span_left;
    uint8_t *destination = span_left >= DIRECT_READ_SIZE_MIN ? span_destination(link) : NULL;
    if (destination) {
        size_t size = count_or_fail(link, stream_read(link->stream, destination, span_left));
        advance_span(link, size);
        take_input(link, slice_of(NULL, 0)); /* an empty message is complete with its span */
        return size == span_left;
    }
    uint8_t *scratch = buffer_reserve(&transport_of(link)->scratch, SCRATCH_SIZE);
    size_t size = count_or_fail(link, stream_read(link->stream, scratch, SCRATCH_SIZE));
    take_input(link, slice_of(scratch, size));
    return size == SCRATCH_SIZE;
}

static void on_ready(void *context, unsigned events)
{
    struct tcp_link *link = context;
    link_life_enter(&link->life);
    bool readable = events & STREAM_READABLE;
    for (int i = 0; i < READS_PER_WAKE_UP && readable && link_life_alive(&link->life); i++)
        readable = read_once(link);
    if ((events & STREAM_WRITABLE) && link_life_alive(&link->life) && backlog_size(link))
        write_backlog(link);
    if (!link->life.closed)
        update_watch(link);
    link_life_leave(&link->life);
}

static bool has_room(struct link *base)
{
    struct tcp_link *link = link_of(base);
    return link_life_has_room(&link->life, backlog_size(link) <= BACKLOG_SHORT_SIZE);
}

static bool grant(struct link *base, struct ticket *ticket, struct error *error)
{
    (void)error;
    struct tcp_link *link = link_of(base);
    INVARIANT(link->life.opened);
    link->ticket = ++transport_of(link)->last_ticket;
    *ticket = (struct ticket){{link->ticket}};
    return true;
}

static void revoke_ticket(struct link *link)
{
    link_of(link)->ticket = 0;
}

static void close_link(struct link *base)
{
    struct tcp_link *link = link_of(base);
    stream_close(link->stream);
    link_life_close(&link->life);
}

static void free_link(struct link_life *life)
{
    struct tcp_link *link = link_of(&life->link);
    buffer_free(&link->partial);
    buffer_free(&link->backlog);
    free(link);
}

static const struct link_ops tcp_ops = {
    .name = "tcp",
    .send = send_frame,
    .has_room = has_room,
    .grant = grant,
    .revoke = revoke_ticket,
    .close = close_link,
};

static struct link *new_link(struct tcp_transport *tcp, struct stream *stream, bool accepted)
{
    struct tcp_link *link = allocate(sizeof *link);
    link_life_begin(&link->life, &tcp->host, &tcp_ops, free_link, accepted);
    link->stream = stream;
    stream_start(stream, tcp->host.runtime, on_ready, link);

    uint8_t bytes[LINK_PREAMBLE_SIZE];
    link_preamble_store(bytes);
    struct slice preamble = slice_of(bytes, sizeof bytes);
    write_parts(link, &preamble, 1);
    return &link->life.link;
}

static struct tcp_transport *tcp_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct tcp_transport, transport);
}

static void on_accepted(void *context, struct stream *stream)
{
    new_link(context, stream, true);
}

static bool start(struct transport *transport, const char *address, struct ring ring,
                  const struct transport_events *events, void *context, struct error *error)
{
    struct tcp_transport *tcp = tcp_of(transport);
    INVARIANT(!tcp->listener);
    link_host_start(&tcp->host, ring, events, context);
    tcp->listener = tcp->network->listen(tcp->network, address, on_accepted, tcp, error);
    return tcp->listener != NULL;
}

static struct link *dial(struct transport *transport, const char *address)
{
    struct tcp_transport *tcp = tcp_of(transport);
    INVARIANT(tcp->listener);
    return new_link(tcp, tcp->network->connect(tcp->network, address), false);
}

static void stop(struct transport *transport)
{
    struct tcp_transport *tcp = tcp_of(transport);
    if (tcp->listener)
        tcp->listener->close(tcp->listener);
    tcp->listener = NULL;
    link_host_stop(&tcp->host);
}

static void free_transport(struct transport *transport)
{
    stop(transport);
    buffer_free(&tcp_of(transport)->scratch);
    free(tcp_of(transport));
}

struct transport *tcp_transport_new(struct runtime *runtime, struct network *network)
{
    struct tcp_transport *tcp = allocate(sizeof *tcp);
    tcp->transport =
        (struct transport){.start = start, .connect = dial, .stop = stop, .free = free_transport};
    tcp->host.runtime = runtime;
    tcp->network = network;
    /* So that a ticket from an earlier run of this node is no good either. */
    tcp->last_ticket = runtime_random(runtime) >> 1;
    return &tcp->transport;
}

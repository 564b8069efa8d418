#include "tests/unit/transport/pair.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/bytes.h"
#include "common/base/random.h"

/* A prime, so that the log's bytes never repeat at the same place in a ring. */
#define PATTERN_PERIOD 100003

struct side left, right;

static struct slice log_bytes(uint64_t lsn, size_t size)
{
    static uint8_t pattern[PATTERN_PERIOD + LINK_LOG_SIZE_MAX];
    static uint64_t random;
    if (random == 0)
        for (size_t i = 0; i < sizeof pattern; i++)
            pattern[i] = i < PATTERN_PERIOD ? (uint8_t)(random_next(&random) % 255 + 1)
                                            : pattern[i - PATTERN_PERIOD];
    return slice_of(pattern + lsn % PATTERN_PERIOD, size);
}

bool side_holds(const struct side *side, uint64_t lsn, size_t size)
{
    return slice_equal(ring_slice(&side->ring, lsn, lsn + size), log_bytes(lsn, size));
}

void side_send(struct side *side, size_t message_size, size_t span_size, bool stable)
{
    static uint8_t message[LINK_MESSAGE_SIZE_MAX];
    static uint8_t passing[LINK_LOG_SIZE_MAX];
    store_u64(message, side->sent.count);
    store_u64(message + 8, side->sent.lsn);
    store_u32(message + 16, (uint32_t)span_size);
    slice_copy(message + RECORD_MESSAGE_SIZE_MIN,
               log_bytes(side->sent.count, message_size - RECORD_MESSAGE_SIZE_MIN));
    uint8_t *source = stable ? ring_at(&side->ring, side->sent.lsn) : passing;
    slice_copy(source, log_bytes(side->sent.lsn, span_size));

    struct log_span span = {side->ticket, side->sent.lsn, slice_of(source, span_size), stable};
    link_send(side->link, slice_of(message, message_size), span_size ? &span : NULL);
    side->sent = (struct position){side->sent.count + 1, side->sent.lsn + span_size};
    memset(message, 0, message_size); /* the link must have its own copies by now */
    memset(passing, 0, stable ? 0 : span_size);
}

static void check_record(struct side *side, struct slice message)
{
    struct reader reader = reader_of(message);
    assert_int_equal(read_u64(&reader), side->received.count);
    assert_int_equal(read_u64(&reader), side->received.lsn);
    size_t span_size = read_u32(&reader);
    assert_true(slice_equal(reader.rest, log_bytes(side->received.count, reader.rest.size)));
    assert_true(side_holds(side, side->received.lsn, span_size));
    side->received = (struct position){side->received.count + 1, side->received.lsn + span_size};
}

static void close_if_asked(struct side *side, enum moment moment)
{
    if (side->closes_at == moment)
        side_close(side);
}

static void on_opened(void *context, struct link *link)
{
    struct side *side = context;
    assert_null(link->owner);
    link->owner = side;
    side->link = link;
    side->opened = true;
    side->end_reason[0] = '\0';
    close_if_asked(side, AT_OPENED);
}

static void on_message(void *context, struct link *link, struct slice message)
{
    struct side *side = context;
    assert_ptr_equal(link, side->link);
    assert_ptr_equal(link->owner, side);
    close_if_asked(side, AT_MESSAGE); /* the bytes must outlast the link */
    if (message.size == 0)
        side->empty_count++;
    else
        check_record(side, message);
}

static void on_drained(void *context, struct link *link)
{
    struct side *side = context;
    assert_ptr_equal(link, side->link);
    assert_true(link_has_room(link));
    side->drained_count++;
    close_if_asked(side, AT_DRAINED);
}

static void on_ended(void *context, struct link *link, const char *reason)
{
    struct side *side = context;
    assert_ptr_equal(link, side->link);
    side_close(side);
    snprintf(side->end_reason, sizeof side->end_reason, "%s", reason);
}

const char *host_for(enum transport_choice choice)
{
    const char *host = choice == TRANSPORT_TCP ? "127.0.0.1" : getenv("CATENA_RDMA_HOST");
    if (!host)
        fail_msg("set CATENA_RDMA_HOST to an RDMA device's address, or use deploy/rdma-guest");
    return host;
}

void side_create(struct side *side, enum transport_choice choice, const char *host,
                 size_t ring_size)
{
    struct error error;
    side->loop = loop_new(side == &left ? "left" : "right", &error);
    assert_true(ring_create(&side->ring, ring_size, &error));
    free_address(host, side->address);
    side->transport = transport_new(choice, side->loop, NULL, &error);
    if (!side->transport)
        fail_msg("%s", error.text);
}

bool side_listen(struct side *side, struct error *error)
{
    static const struct transport_events events = {on_opened, on_message, on_drained, on_ended};
    return side->transport->start(side->transport, side->address, side->ring, &events, side, error);
}

void side_start(struct side *side, enum transport_choice choice, const char *host, size_t ring_size)
{
    struct error error;
    side_create(side, choice, host, ring_size);
    if (!side_listen(side, &error))
        fail_msg("%s", error.text);
}

void side_dial(struct side *side, const char *address)
{
    side->opened = false;
    side->link = side->transport->connect(side->transport, address);
}

void side_close(struct side *side)
{
    if (side->link)
        link_close(side->link);
    side->link = NULL;
    side->opened = false;
}

void side_destroy(struct side *side)
{
    side_close(side);
    if (side->transport) {
        side->transport->stop(side->transport);
        side->transport->free(side->transport);
    }
    ring_destroy(&side->ring);
    loop_free(side->loop);
    *side = (struct side){0};
}

void turn_both(void)
{
    turn(left.loop);
    turn(right.loop);
}

void connect_pair(void)
{
    side_dial(&left, right.address);
    UNTIL(!left.link || (left.opened && right.opened), turn_both());
    assert_string_equal(left.end_reason, "");
}

void await_delivery(void)
{
    UNTIL(!left.link || !right.link ||
              (right.received.count == left.sent.count && left.received.count == right.sent.count),
          turn_both());
    assert_string_equal(left.end_reason, "");
    assert_string_equal(right.end_reason, "");
}

void grant_to(struct side *sender, struct side *receiver)
{
    struct error error;
    if (!link_grant(receiver->link, &sender->ticket, &error))
        fail_msg("%s", error.text);
}

int destroy_pair(void **state)
{
    (void)state;
    side_destroy(&left);
    side_destroy(&right);
    assert_int_equal(pinned_size(), 0);
    return 0;
}

uint64_t pinned_size(void)
{
    char status[4096] = "";
    FILE *file = fopen("/proc/self/status", "r");
    assert_true(file && fread(status, 1, sizeof status - 1, file) > 0 && fclose(file) == 0);
    const char *line = strstr(status, "VmPin:");
    return line ? strtoull(line + strlen("VmPin:"), NULL, 10) * KIB : 0;
}

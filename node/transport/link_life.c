#include "node/transport/link_life.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/base/bytes.h"

#define LINK_MAGIC "CATENALK"
#define LINK_MAGIC_SIZE (sizeof LINK_MAGIC - 1)
#define LINK_VERSION 1U
#define COMPLAINT_INTERVAL_NS (10000 * NS_PER_MS)

void link_host_start(struct link_host *host, struct ring ring,
                     const struct transport_events *events, void *context)
{
    host->ring = ring;
    host->events = events;
    host->context = context;
    list_init(&host->strangers);
}

static void close_oldest_stranger(struct link_host *host)
{
    link_close(&CONTAINER_OF(host->strangers.next, struct link_life, in_strangers)->link);
}

void link_host_stop(struct link_host *host)
{
    while (host->stranger_count > 0)
        close_oldest_stranger(host);
    host->ring = (struct ring){0};
}

static bool is_stranger(const struct link_life *life)
{
    return !list_empty(&life->in_strangers);
}

static void leave_strangers(struct link_life *life)
{
    if (is_stranger(life))
        life->host->stranger_count--;
    list_remove(&life->in_strangers);
}

/* Runs after a failure, and when the time to open is up. */
static void report_end(void *context)
{
    struct link_life *life = context;
    if (life->opened && !life->failed)
        return;
    link_life_fail(life, "the peer did not answer in time");
    task_free(life->report);
    life->report = NULL;
    if (is_stranger(life)) {
        link_close(&life->link);
        return;
    }
    link_life_enter(life);
    life->host->events->ended(life->host->context, &life->link, life->reason);
    link_life_leave(life);
}

void link_life_begin(struct link_life *life, struct link_host *host, const struct link_ops *ops,
                     void (*free)(struct link_life *), bool accepted)
{
    *life = (struct link_life){.link.ops = ops, .host = host, .free = free};
    list_init(&life->in_strangers);
    life->report = task_new(host->runtime, report_end, life);
    task_post_after(life->report, accepted ? LINK_ACCEPT_TIMEOUT_MS : LINK_DIAL_TIMEOUT_MS);
    if (!accepted)
        return;
    if (host->stranger_count == LINK_STRANGERS_MAX)
        close_oldest_stranger(host);
    list_append(&host->strangers, &life->in_strangers);
    host->stranger_count++;
}

void link_life_close(struct link_life *life)
{
    INVARIANT(!life->closed);
    life->closed = true;
    leave_strangers(life);
    task_free(life->report);
    if (!life->in_use)
        life->free(life);
}

void link_life_fail(struct link_life *life, const char *format, ...)
{
    if (!link_life_alive(life))
        return;
    life->failed = true;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(life->reason, sizeof life->reason, format, arguments);
    va_end(arguments);
    task_post(life->report);
}

void link_life_enter(struct link_life *life)
{
    INVARIANT(!life->in_use);
    life->in_use = true;
}

void link_life_leave(struct link_life *life)
{
    life->in_use = false;
    if (life->closed)
        life->free(life);
}

void link_life_open(struct link_life *life)
{
    life->opened = true;
    leave_strangers(life);
    life->host->events->opened(life->host->context, &life->link);
}

void link_life_deliver(struct link_life *life, struct slice message)
{
    life->host->events->message(life->host->context, &life->link, message);
}

void link_life_offer_room(struct link_life *life)
{
    if (!life->wants_room || !link_life_alive(life))
        return;
    life->wants_room = false;
    life->host->events->drained(life->host->context, &life->link);
}

bool link_life_has_room(struct link_life *life, bool backlog_is_short)
{
    INVARIANT(life->opened);
    life->wants_room |= !backlog_is_short;
    return backlog_is_short && !life->failed;
}

bool link_life_may_send(struct link_life *life, struct slice message, const struct log_span *span,
                        size_t backlog_size)
{
    INVARIANT(life->opened && message.size <= LINK_MESSAGE_SIZE_MAX);
    INVARIANT(!span || span->bytes.size <= LINK_LOG_SIZE_MAX);
    if (backlog_size >= LINK_BACKLOG_SIZE_MAX)
        link_life_fail(life, "the peer is not reading: %zu bytes wait to be sent", backlog_size);
    return !life->failed;
}

void link_preamble_store(uint8_t preamble[LINK_PREAMBLE_SIZE])
{
    slice_copy(preamble, slice_of(LINK_MAGIC, LINK_MAGIC_SIZE));
    store_u32(preamble + LINK_MAGIC_SIZE, LINK_VERSION);
}

/* The chain redials in silence, but this failure will not pass by itself. */
static void complain(struct link_life *life)
{
    struct link_host *host = life->host;
    uint64_t now_ns = runtime_now_ns(host->runtime);
    if (now_ns < host->quiet_until_ns)
        return;
    host->quiet_until_ns = now_ns + COMPLAINT_INTERVAL_NS;
    runtime_log(host->runtime, SEVERITY_WARNING, "peer-refused", "no link: %s", life->reason);
}

bool link_preamble_check(struct link_life *life, struct slice bytes)
{
    struct reader reader = reader_of(bytes);
    struct slice magic = read_bytes(&reader, LINK_MAGIC_SIZE);
    uint32_t version = read_u32(&reader);
    if (reader.failed || !slice_equal(magic, slice_of_text(LINK_MAGIC)))
        link_life_fail(life,
                       "the peer is not the chain port of a Catena node, or it takes only TLS");
    else if (version != LINK_VERSION)
        link_life_fail(life, "the peer's links are version %u, and this node's are version %u",
                       version, LINK_VERSION);
    if (life->failed && !is_stranger(life))
        complain(life);
    return link_life_alive(life);
}

#include "node/transport/rdma_sender.h"

#include <stdlib.h>

#include "common/base/invariant.h"
#include "common/base/memory.h"

/* More would only delay the heartbeats that queue behind it. */
#define LOG_IN_FLIGHT_SIZE_MAX (2 * MIB)
#define RING_IDLE_MS 1000

/* Running totals, as they stood after some message. */
struct mark {
    uint64_t inbox_position;
    uint64_t staged_size;
    uint64_t log_size;
};

struct credit {
    uint64_t count;
    uint64_t inbox_position;
};

/* A message in the backlog. The span's bytes follow the message's, unless they are stable. */
struct waiting {
    struct list in_backlog;
    struct log_span span;
    size_t message_size;
    uint8_t bytes[];
};

struct rdma_sender {
    struct link_life *life;
    struct rdma_senders *senders;
    struct ibv_qp *pair;
    uint32_t inbox_key;
    struct rdma_area outbox;  /* laid out like the peer's inbox */
    struct rdma_area staging; /* for spans that cannot leave from the ring; made on first use */

    /* Counts of messages, none more than a window behind `sent_count`. */
    uint64_t sent_count;
    uint64_t signalled_count; /* a completion was asked for */
    uint64_t completed_count; /* the adapter is done with them */
    uint64_t released_count;  /* the peer is done with them */
    struct mark marks[WINDOW_MESSAGES + 1];

    struct credit owed;
    struct credit reported;
    size_t updates_in_flight;

    struct list backlog;
    size_t backlog_size;
};

struct batch {
    struct ibv_send_wr requests[BATCH_REQUESTS_MAX];
    struct ibv_sge sources[BATCH_REQUESTS_MAX];
    size_t count;
};

static struct mark *mark_after(struct rdma_sender *sender, uint64_t count)
{
    return &sender->marks[count % COUNT_OF(sender->marks)];
}

static struct ibv_send_wr *add_write(struct batch *batch, struct ibv_sge source, uint64_t address,
                                     uint32_t key)
{
    INVARIANT(batch->count < BATCH_REQUESTS_MAX);
    size_t index = batch->count++;
    batch->sources[index] = source;
    batch->requests[index] = (struct ibv_send_wr){
        .sg_list = &batch->sources[index],
        .num_sge = source.length > 0, /* to some adapters a length of 0 means 2 GiB */
        .opcode = IBV_WR_RDMA_WRITE,
        .wr.rdma = {.remote_addr = address, .rkey = key},
    };
    if (index > 0)
        batch->requests[index - 1].next = &batch->requests[index];
    return &batch->requests[index];
}

/* Both ends are circular: the source, from `position` on, and the peer's ring. */
static void add_span(struct batch *batch, const struct log_span *span, const struct ibv_mr *source,
                     uint64_t position)
{
    const uint64_t *ticket = span->ticket.words;
    uint64_t from = position % source->length;
    uint64_t to = span->lsn % ticket[TICKET_RING_SIZE];
    for (uint64_t left = span->bytes.size; left > 0;) {
        uint64_t size =
            min_u64(left, min_u64(source->length - from, ticket[TICKET_RING_SIZE] - to));
        add_write(batch, (struct ibv_sge){from, (uint32_t)size, source->lkey},
                  ticket[TICKET_ADDRESS] + to, (uint32_t)ticket[TICKET_KEY]);
        from = (from + size) % source->length;
        to = (to + size) % ticket[TICKET_RING_SIZE];
        left -= size;
    }
}

/* The last request tells the peer `size`, and carries all the credit that is owed. */
static void post_batch(struct rdma_sender *sender, struct batch *batch, uint32_t size,
                       bool signalled)
{
    struct ibv_send_wr *last = &batch->requests[batch->count - 1];
    last->opcode = IBV_WR_RDMA_WRITE_WITH_IMM;
    last->imm_data = htobe32((uint32_t)sender->owed.count << IMMEDIATE_SIZE_BITS | size);
    last->wr_id |= sender->sent_count;
    last->send_flags = signalled ? IBV_SEND_SIGNALED : 0;
    if (signalled)
        sender->signalled_count = sender->sent_count;
    sender->reported = sender->owed;
    sender->senders->counters.batches++;
    sender->senders->counters.work_requests += batch->count;

    struct ibv_send_wr *refused;
    int failure = ibv_post_send(sender->pair, batch->requests, &refused);
    if (failure) {
        struct error error;
        error_format_system(&error, failure, "the RDMA device refused a send");
        link_life_fail(sender->life, "%s", error.text);
    }
}

static void release_ring(struct rdma_senders *senders)
{
    rdma_deregister(&senders->ring_region);
    senders->ring_holder = NULL;
}

/* The ring's registration, if this sender has it or can take it over from an idle one. */
static struct ibv_mr *claim_ring(struct rdma_sender *sender)
{
    struct rdma_senders *senders = sender->senders;
    struct rdma_sender *holder = senders->ring_holder;
    uint64_t now_ns = runtime_now_ns(sender->life->host->runtime);
    if (holder != sender) {
        if (holder &&
            (now_ns - senders->ring_used_ns < RING_IDLE_MS * NS_PER_MS ||
             max_u64(holder->completed_count, holder->released_count) < senders->ring_used_count))
            return NULL;
        release_ring(senders);
        struct error error;
        senders->ring_holder = sender; /* also after a failure, so as not to try for every span */
        senders->ring_region =
            rdma_register_ring(sender->pair->pd, sender->life->host->ring, 0, ACCESS_SEND, &error);
        if (!senders->ring_region)
            runtime_log(sender->life->host->runtime, SEVERITY_WARNING, "rdma-copying",
                        "a link copies what it sends: %s", error.text);
    }
    senders->ring_used_ns = now_ns;
    return senders->ring_region;
}

static bool stage(struct rdma_sender *sender, uint64_t position, struct slice bytes)
{
    struct error error;
    if (!sender->staging.bytes &&
        !rdma_area_create(&sender->staging, sender->pair->pd, STAGING_SIZE, ACCESS_SEND, &error)) {
        link_life_fail(sender->life, "%s", error.text);
        return false;
    }
    size_t offset = position % STAGING_SIZE;
    size_t first_size = min_u64(bytes.size, STAGING_SIZE - offset);
    memcpy(sender->staging.bytes + offset, bytes.data, first_size);
    memcpy(sender->staging.bytes, bytes.data + first_size, bytes.size - first_size);
    sender->senders->counters.log_bytes_copied += bytes.size;
    return true;
}

static bool fits(struct rdma_sender *sender, const struct mark *next)
{
    uint64_t retired_count = min_u64(sender->completed_count, sender->released_count);
    const struct mark *completed = mark_after(sender, sender->completed_count);
    return sender->sent_count - retired_count < WINDOW_MESSAGES &&
           next->inbox_position - mark_after(sender, retired_count)->inbox_position <= INBOX_SIZE &&
           next->staged_size - completed->staged_size <= STAGING_SIZE &&
           next->log_size - completed->log_size <= LOG_IN_FLIGHT_SIZE_MAX;
}

/* Each completion wakes the loop, so one is asked for only when there is much for it to free. */
static bool needs_completion(struct rdma_sender *sender)
{
    const struct mark *sent = mark_after(sender, sender->sent_count);
    const struct mark *signalled = mark_after(sender, sender->signalled_count);
    return sender->sent_count - sender->signalled_count >= REPORT_MESSAGES ||
           sent->inbox_position - signalled->inbox_position >= REPORT_SIZE ||
           sent->staged_size - signalled->staged_size >= STAGING_SIZE / 4 ||
           sent->log_size - signalled->log_size >= LOG_IN_FLIGHT_SIZE_MAX / 4;
}

/* False if the message has to wait. */
static bool try_post(struct rdma_sender *sender, struct slice message, const struct log_span *span)
{
    struct ibv_mr *ring = span->stable && span->bytes.size ? claim_ring(sender) : NULL;
    struct mark last = *mark_after(sender, sender->sent_count);
    uint64_t place = inbox_place(last.inbox_position, message.size);
    struct mark next = {
        .inbox_position = place + message.size,
        .staged_size = last.staged_size + (ring ? 0 : span->bytes.size),
        .log_size = last.log_size + span->bytes.size,
    };
    if (!fits(sender, &next))
        return false;

    struct batch batch;
    batch.count = 0;
    if (ring) {
        add_span(&batch, span, ring, (uint64_t)(span->bytes.data - sender->life->host->ring.base));
        sender->senders->ring_used_count = sender->sent_count + 1;
    } else if (span->bytes.size) {
        if (!stage(sender, last.staged_size, span->bytes))
            return false;
        add_span(&batch, span, sender->staging.region, last.staged_size);
    }
    uint64_t offset = place % INBOX_SIZE;
    slice_copy(sender->outbox.bytes + offset, message);
    add_write(&batch, (struct ibv_sge){offset, (uint32_t)message.size, sender->outbox.region->lkey},
              offset, sender->inbox_key);

    *mark_after(sender, ++sender->sent_count) = next;
    sender->senders->counters.log_bytes += span->bytes.size;
    sender->senders->counters.message_bytes += message.size;
    post_batch(sender, &batch, (uint32_t)message.size, needs_completion(sender));
    return true;
}

static size_t weight_of(const struct waiting *waiting)
{
    return sizeof *waiting + waiting->message_size + waiting->span.bytes.size;
}

static void add_to_backlog(struct rdma_sender *sender, struct slice message,
                           const struct log_span *span)
{
    size_t copied_size = span->stable ? 0 : span->bytes.size;
    struct waiting *waiting = reallocate(NULL, sizeof *waiting + message.size + copied_size);
    waiting->span = *span;
    waiting->message_size = message.size;
    slice_copy(waiting->bytes, message);
    if (!span->stable) {
        slice_copy(waiting->bytes + message.size, span->bytes);
        waiting->span.bytes.data = waiting->bytes + message.size;
    }
    list_append(&sender->backlog, &waiting->in_backlog);
    sender->backlog_size += weight_of(waiting);
    sender->senders->counters.log_bytes_copied += copied_size;
}

static bool lies_in_ring(struct slice bytes, struct ring ring)
{
    return bytes.size <= ring.size &&
           (uintptr_t)bytes.data - (uintptr_t)ring.base <= 2 * ring.size - bytes.size;
}

void rdma_sender_send(struct rdma_sender *sender, struct slice message, const struct log_span *span)
{
    static const struct log_span no_span;
    if (!link_life_may_send(sender->life, message, span, sender->backlog_size))
        return;
    if (!span || span->bytes.size == 0)
        span = &no_span;
    INVARIANT(!span->stable || lies_in_ring(span->bytes, sender->life->host->ring));
    if (span->bytes.size > span->ticket.words[TICKET_RING_SIZE])
        link_life_fail(sender->life, "the peer's ticket is not for a ring that holds the span");
    else if (rdma_sender_has_backlog(sender) || !try_post(sender, message, span))
        add_to_backlog(sender, message, span);
}

bool rdma_sender_has_backlog(const struct rdma_sender *sender)
{
    return !list_empty(&sender->backlog);
}

void rdma_sender_complete(struct rdma_sender *sender, uint64_t request_id)
{
    if (request_id & REQUEST_CREDIT_UPDATE)
        sender->updates_in_flight--;
    sender->completed_count = request_id & ~REQUEST_CREDIT_UPDATE;
}

void rdma_sender_take_credit(struct rdma_sender *sender, uint32_t credit)
{
    uint64_t gained = (credit - sender->released_count) & IMMEDIATE_CREDIT_MASK;
    if (gained > sender->sent_count - sender->released_count)
        link_life_fail(sender->life, "the peer released messages that it was never sent");
    else
        sender->released_count += gained;
}

void rdma_sender_owe_credit(struct rdma_sender *sender, uint64_t inbox_position)
{
    sender->owed = (struct credit){sender->owed.count + 1, inbox_position};
}

static void send_credit_if_due(struct rdma_sender *sender)
{
    bool due = sender->owed.count - sender->reported.count >= REPORT_MESSAGES ||
               sender->owed.inbox_position - sender->reported.inbox_position >= REPORT_SIZE;
    if (!due || sender->updates_in_flight == CREDIT_UPDATES_MAX)
        return;
    struct batch batch;
    batch.count = 0;
    add_write(&batch, (struct ibv_sge){0}, 0, sender->inbox_key)->wr_id = REQUEST_CREDIT_UPDATE;
    sender->updates_in_flight++;
    sender->senders->counters.credit_updates++;
    post_batch(sender, &batch, SIZE_OF_NO_MESSAGE, true);
}

void rdma_sender_resume(struct rdma_sender *sender)
{
    LIST_EACH (at, &sender->backlog) {
        struct waiting *waiting = CONTAINER_OF(at, struct waiting, in_backlog);
        if (sender->life->failed ||
            !try_post(sender, slice_of(waiting->bytes, waiting->message_size), &waiting->span))
            break;
        sender->backlog_size -= weight_of(waiting);
        list_remove(at);
        free(waiting);
    }
    if (!sender->life->failed)
        send_credit_if_due(sender);
}

struct rdma_sender *rdma_sender_new(struct link_life *life, struct rdma_senders *senders,
                                    struct ibv_qp *pair, uint32_t inbox_key, struct error *error)
{
    struct rdma_sender *sender = allocate(sizeof *sender);
    sender->life = life;
    sender->senders = senders;
    sender->pair = pair;
    sender->inbox_key = inbox_key;
    list_init(&sender->backlog);
    if (rdma_area_create(&sender->outbox, pair->pd, INBOX_SIZE, ACCESS_SEND, error))
        return sender;
    free(sender);
    return NULL;
}

void rdma_sender_free(struct rdma_sender *sender)
{
    if (!sender)
        return;
    if (sender->senders->ring_holder == sender)
        release_ring(sender->senders);
    rdma_area_destroy(&sender->outbox);
    rdma_area_destroy(&sender->staging);
    LIST_EACH (at, &sender->backlog)
        free(CONTAINER_OF(at, struct waiting, in_backlog));
    free(sender);
}

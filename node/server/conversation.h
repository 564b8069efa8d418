/* The client protocol for one connection, with no stream or loop: bytes come in, bytes become ready
 * to send, and it says what it waits for. Each request gets one reply, in order, until it stops.
 *
 * Its owner goes round: give it input; executor_look; inside the gate, gather and run until it is
 * no longer ready; executor_end_batch; executor_look again; settle; send. Its executor's thread. */
#pragma once

#include "common/resp/request.h"
#include "node/server/caller.h"
#include "node/server/subscriptions.h"

#define CONVERSATION_READ_SIZE (32 * KIB)
#define BATCH_REQUESTS_MAX 64

/* Requests of any number of conversations, parsed ahead so that their keys can be prefetched
 * together. They point into the conversations' input. A zeroed struct is empty. */
struct request_batch {
    struct resp_arguments arguments;
    size_t count;
    struct batched_request {
        const struct command *command;
        size_t first_argument;
        size_t argument_count;
        size_t size;
    } requests[BATCH_REQUESTS_MAX];
};

/* One conversation's requests in a batch. */
struct batch_share {
    size_t first;
    size_t count;
};

struct conversation {
    struct executor *executor;
    struct caller caller;
    struct outbox outbox;

    /* The rest is for conversation.c. */
    struct spool input;
    struct resp_parser parser;
    bool starved; /* the input holds no whole request */
    bool input_ended;
    bool stopped; /* it runs no more requests, and is over once its replies are sent */
    bool active;  /* something moved since it was last settled */
    uint64_t active_ns;
    uint64_t generation;
    uint64_t demotions;

    uint64_t wait_deadline_ns; /* 0 unless the first request waits */
    uint64_t wait_start_ns;
    size_t waiting_size; /* of the input when that wait began */
    size_t overdue_size; /* of the input that has waited out a whole timeout */

    /* Requests at LEVEL_BUFFERED since it was last settled, which is when they are timed. */
    uint64_t unheld_commits;
    uint64_t unheld_reads;
    uint64_t unheld_start_ns;
};

void conversation_init(struct conversation *conversation, struct executor *executor);

/* Aborts its transaction, and detaches its session. */
void conversation_destroy(struct conversation *conversation);

/* --- Input --- */

/* False while it has enough to get on with. */
bool conversation_wants_input(const struct conversation *conversation);

/* Where the next bytes go; conversation_received must follow, if only with 0. */
uint8_t *conversation_input_room(struct conversation *conversation, size_t *capacity);
void conversation_received(struct conversation *conversation, size_t size);

/* The whole requests that have come are still run and answered. */
void conversation_end_input(struct conversation *conversation);

/* --- Running --- */

/* True if its first request could not run, and should be tried again after each wake. */
static inline bool conversation_is_waiting(const struct conversation *conversation)
{
    return conversation->wait_deadline_ns != 0;
}

static inline bool conversation_is_ready(const struct conversation *conversation)
{
    return !conversation->starved && !conversation_is_waiting(conversation) &&
           !outbox_is_full(&conversation->outbox);
}

/* True if it would run a request at once, and owes no reply. */
static inline bool conversation_is_at_rest(const struct conversation *conversation)
{
    return !conversation->stopped && conversation->caller.state == CALLER_PLAIN &&
           spool_size(&conversation->input) == 0 && outbox_is_empty(&conversation->outbox);
}

bool request_batch_is_full(const struct request_batch *batch);

/* Adds its next requests to a batch that is not full and has none of its own. */
struct batch_share conversation_gather(struct conversation *conversation,
                                       struct request_batch *batch);

void request_batch_prefetch(const struct request_batch *batch, struct executor *executor);

/* Runs as many of its share as it can. Returns the bytes of those requests and their replies. */
size_t conversation_run(struct conversation *conversation, const struct request_batch *batch,
                        struct batch_share share);

void request_batch_clear(struct request_batch *batch);
void request_batch_free(struct request_batch *batch);

/* --- Replies --- */

/* Acts on the executor's outlook, which was taken after its last run: releases replies, and deals
 * with deadlines, a new generation and a demotion. */
void conversation_settle(struct conversation *conversation);

/* `size` bytes of outbox_sendable have gone. */
void conversation_sent(struct conversation *conversation, size_t size);

/* When it must be settled, or its waiting request run, whatever else happens; or UINT64_MAX. */
uint64_t conversation_deadline_ns(const struct conversation *conversation);

/* True if the connection should be closed now. */
bool conversation_is_over(const struct conversation *conversation);

static inline size_t conversation_memory_size(const struct conversation *conversation)
{
    return (conversation->caller.subscriptions ? sizeof(struct subscriptions) : 0) +
           conversation->input.buffer.capacity + outbox_memory_size(&conversation->outbox) +
           multi_memory_size(&conversation->caller.multi) + conversation->caller.txn_memory_size;
}

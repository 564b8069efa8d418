#include "node/embed/seat.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct seat *seat_new(struct node *node)
{
    const struct server_config *config = node_server_config(node);
    struct seat *seat = allocate(sizeof *seat);
    pthread_mutex_init(&seat->mutex, NULL);
    seat->node = node;
    list_init(&seat->conversations);
    executor_init(&seat->executor, config, config->runtime);
    return seat;
}

void seat_free(struct seat *seat)
{
    INVARIANT(!seat->node);
    pthread_mutex_destroy(&seat->mutex);
    free(seat);
}

static struct seated_conversation *seated_at(struct list *at)
{
    return CONTAINER_OF(at, struct seated_conversation, in_seat);
}

void seat_close(struct seat *seat)
{
    LIST_EACH (at, &seat->conversations)
        seat_remove(seated_at(at));
    executor_destroy(&seat->executor);
    request_batch_free(&seat->batch);
    seat->node = NULL;
}

void seat_add(struct seat *seat, struct seated_conversation *seated)
{
    seat_look(seat);
    conversation_init(&seated->conversation, &seat->executor);
    seated->conversation.caller.clearance = CLEARANCE_ADMIN; /* the process has the data anyway */
    list_append(&seat->conversations, &seated->in_seat);
}

void seat_remove(struct seated_conversation *seated)
{
    list_remove(&seated->in_seat);
    conversation_destroy(&seated->conversation);
}

bool seat_look(struct seat *seat)
{
    if (!seat->executor.engine && node_engine(seat->node))
        executor_attach(&seat->executor, node_engine(seat->node));
    if (!executor_look(&seat->executor))
        return false;
    LIST_EACH (at, &seat->conversations)
        conversation_settle(&seated_at(at)->conversation);
    return true;
}

static void run_batch(struct seat *seat, struct conversation *conversation)
{
    executor_enter(&seat->executor);
    struct batch_share share = conversation_gather(conversation, &seat->batch);
    request_batch_prefetch(&seat->batch, &seat->executor);
    conversation_run(conversation, &seat->batch, share);
    executor_leave(&seat->executor);
    request_batch_clear(&seat->batch);
}

void seat_advance(struct seat *seat, struct conversation *conversation)
{
    seat_look(seat);
    if (conversation_is_ready(conversation) || conversation_is_waiting(conversation)) {
        do
            run_batch(seat, conversation);
        while (conversation_is_ready(conversation));
        executor_end_batch(&seat->executor);
        seat_look(seat);
    }
    conversation_settle(conversation);
}

bool seat_sweep(struct seat *seat)
{
    bool overdue = false;
    seat_look(seat);
    LIST_EACH (at, &seat->conversations) {
        struct conversation *conversation = &seated_at(at)->conversation;
        uint64_t deadline_ns = conversation_deadline_ns(conversation);
        if (deadline_ns == UINT64_MAX || conversation_is_over(conversation))
            continue;
        seat_advance(seat, conversation);
        overdue |= deadline_ns <= seat->executor.outlook.now_ns;
    }
    return overdue;
}

/* How two ends of a queue pair share its receives and its inbox. Each end has an inbox that the
 * other writes messages into, at places that both work out from the sizes. The immediate data of
 * each write gives its size, and returns credit: the count of messages that its sender has
 * released, which frees their receives and their room at once. */
#pragma once

#include "node/transport/transport.h"

#define INBOX_SIZE (256 * KIB)
#define WINDOW_MESSAGES 128

/* A receiver reports once it has released this much, and a sender asks for a completion as often.
 * So less than this stays in use on an idle link, and the largest message still fits. */
#define REPORT_MESSAGES (WINDOW_MESSAGES / 4)
#define REPORT_SIZE (INBOX_SIZE / 4)
_Static_assert(REPORT_SIZE + 2 * LINK_MESSAGE_SIZE_MAX <= INBOX_SIZE, "even after a skip");

/* Credit that has no message to ride on goes alone, outside the window. Each such update covers a
 * quarter of the window or of the inbox, so at most eight can be on their way. */
#define CREDIT_UPDATES_MAX 8
#define RECEIVES_MAX (WINDOW_MESSAGES + CREDIT_UPDATES_MAX)

/* A span breaks where the sender's memory wraps, and where the receiver's ring does. */
#define BATCH_REQUESTS_MAX 4
#define SENDS_MAX (WINDOW_MESSAGES * BATCH_REQUESTS_MAX + CREDIT_UPDATES_MAX)

#define IMMEDIATE_SIZE_BITS 17
#define IMMEDIATE_SIZE_MASK ((1U << IMMEDIATE_SIZE_BITS) - 1)
#define IMMEDIATE_CREDIT_MASK (UINT32_MAX >> IMMEDIATE_SIZE_BITS)
#define SIZE_OF_NO_MESSAGE IMMEDIATE_SIZE_MASK

/* The words of a ticket. */
enum {
    TICKET_ADDRESS,
    TICKET_RING_SIZE,
    TICKET_KEY,
};

/* Where a message starts, given where the last one ended. It skips ahead rather than wrap. */
static inline uint64_t inbox_place(uint64_t position, size_t size)
{
    position = round_up(position, CACHE_LINE);
    return position % INBOX_SIZE + size <= INBOX_SIZE ? position : round_up(position, INBOX_SIZE);
}

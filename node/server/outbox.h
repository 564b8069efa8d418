/* A connection's replies, from when they are written until they are sent, and the reply rule: none
 * leaves before the LSN that it wrote or observed has reached its level, none that logged nothing
 * leaves without the lease, and none overtakes another.
 *
 * The replies of one batch leave together, so that they take one write. One thread. */
#pragma once

#include "common/resp/writer.h"
#include "node/server/counters.h"
#include "node/server/outlook.h"
#include "node/server/spool.h"

enum hold_kind {
    HOLD_READ,     /* had no effect, so an error can take its place; needs the lease */
    HOLD_OBSERVED, /* needs the lease too, but later commands may have built on it */
    HOLD_LOGGED,
};

/* What a reply waits for. At LEVEL_BUFFERED, as in a zeroed struct, that is nothing. */
struct hold {
    uint64_t lsn;
    enum level level;
    enum hold_kind kind;
};

struct outbox_pools {
    struct spool_pool bytes;
    struct spool_pool parked;
};

/* A zeroed struct with the first two members set is empty. A position counts bytes from the first
 * reply on. */
struct outbox {
    struct outbox_pools *pools;
    struct counters *counters;
    struct spool bytes;
    struct spool parked; /* of struct parked, in order */
    size_t parked_replies;
    uint64_t sent_position;
    uint64_t batch_position; /* where the replies since the last outbox_settle start */
};

/* The buffer that replies are appended to. */
static inline struct buffer *outbox_buffer(struct outbox *outbox)
{
    return spool_tail(&outbox->bytes, &outbox->pools->bytes);
}

/* Holds back the reply that is the last `size` bytes. Its latency counts from `start_ns`. */
void outbox_park(struct outbox *outbox, size_t size, struct hold hold, uint64_t start_ns,
                 uint64_t deadline_ns);

/* Ends the batch, and releases what the outlook allows, which was taken after the replies were
 * made. A reply that is overdue, or any if the generation is `lost`, is given up: a read becomes an
 * error. False if another kind had to go, and all behind it, so that the connection must close. */
bool outbox_settle(struct outbox *outbox, const struct outlook *outlook, bool lost);

/* What the first parked reply waits for, or NULL. */
const struct hold *outbox_hold(const struct outbox *outbox);

/* When the first parked reply is given up, or UINT64_MAX. */
uint64_t outbox_deadline_ns(const struct outbox *outbox);

struct slice outbox_sendable(const struct outbox *outbox);
void outbox_sent(struct outbox *outbox, size_t size);

static inline bool outbox_is_empty(const struct outbox *outbox)
{
    return spool_size(&outbox->bytes) == 0;
}

/* Generous, because many clients write a whole pipeline before they read any of its replies. */
#define OUTBOX_SIZE_MAX (32 * MIB)
#define OUTBOX_PARKED_MAX (64 * KIB)

/* True if no more requests should run for now. */
static inline bool outbox_is_full(const struct outbox *outbox)
{
    return spool_size(&outbox->bytes) >= OUTBOX_SIZE_MAX ||
           outbox->parked_replies >= OUTBOX_PARKED_MAX;
}

static inline size_t outbox_memory_size(const struct outbox *outbox)
{
    return outbox->bytes.buffer.capacity + outbox->parked.buffer.capacity;
}

void outbox_free(struct outbox *outbox);

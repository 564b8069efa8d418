/* One write, as transactions and batches both check and encode it. Any thread. */
#pragma once

#include "client/lib/status.h"

enum write_kind {
    WRITE_PUT,
    WRITE_PATCH,
    WRITE_DELETE,
    WRITE_INCREMENT,
    WRITE_LIFETIME,
    WRITE_DEADLINE,
    WRITE_NO_DEADLINE,
};

struct client_write {
    enum write_kind kind;
    catena_slice key;
    catena_slice bytes; /* of a put or a patch */
    size_t offset;      /* of a patch */
    int64_t amount;     /* of an increment */
    uint64_t time_ms;   /* of a lifetime or a deadline */
};

static inline struct client_write client_write_deadline(catena_slice key, uint64_t deadline_ms)
{
    return (struct client_write){deadline_ms == CATENA_NO_DEADLINE ? WRITE_NO_DEADLINE
                                                                   : WRITE_DEADLINE,
                                 key, .time_ms = deadline_ms};
}

catena_status client_check_key(catena_slice key, struct error *error);

/* Checks the limits, given what the transaction has written before. */
catena_status client_write_check(const struct client_write *write, size_t written_size,
                                 struct error *error);

/* What it counts towards the transaction's limit. */
static inline size_t client_write_size(const struct client_write *write)
{
    return write->key.size + write->bytes.size;
}

/* Enough for its arguments and a command's header. */
static inline size_t client_write_room(const struct client_write *write)
{
    return client_write_size(write) + 5 * RESP_PIECE_SIZE_MAX;
}

size_t client_write_argument_count(const struct client_write *write);

/* Appends its arguments, into room that was reserved. */
void client_write_encode(const struct client_write *write, struct buffer *to);

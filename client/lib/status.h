/* Statuses, and the texts that give their causes. Any thread. */
#pragma once

#include "client/include/catena.h"
#include "common/base/error.h"
#include "common/resp/reply.h"

/* Sets the cause and is `status`, for `return REFUSE(error, status, format, ...)`. */
#define REFUSE(error, status, ...) (error_format(error, ERROR_INVALID, __VA_ARGS__), (status))

#define OUT_OF_MEMORY(error) REFUSE(error, CATENA_NO_MEMORY, "out of memory")

/* The status for an error reply; CATENA_PROTOCOL for any other, which the caller did not expect. */
catena_status client_status_of(const struct reply *reply, struct error *error);

/* True for NOAUTH, which it puts into words as ERROR_DENIED. */
bool client_needs_password(const struct reply *reply, struct error *error);

/* True for an error that another connection, perhaps to another node, may not get. */
bool client_should_move(const struct reply *reply);

static inline struct slice slice_from_user(catena_slice bytes)
{
    return slice_of(bytes.data, bytes.size);
}

static inline catena_slice slice_for_user(struct slice bytes)
{
    return (catena_slice){bytes.data, bytes.size};
}

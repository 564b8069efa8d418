#include "client/lib/write.h"

#include "common/base/product.h"

_Static_assert(CATENA_KEY_SIZE_MAX == KEY_SIZE_MAX, "the public header repeats the limits");
_Static_assert(CATENA_VALUE_SIZE_MAX == VALUE_SIZE_MAX, "the public header repeats the limits");
_Static_assert(CATENA_TRANSACTION_SIZE_MAX == TRANSACTION_SIZE_MAX,
               "the public header repeats the limits");

static const struct {
    const char *command;
    size_t argument_count;
} forms[] = {
    [WRITE_PUT] = {"SET", 3},
    [WRITE_PATCH] = {"SETRANGE", 4},
    [WRITE_DELETE] = {"DEL", 2},
    [WRITE_INCREMENT] = {"INCRBY", 3},
    [WRITE_LIFETIME] = {"PEXPIRE", 3},
    [WRITE_DEADLINE] = {"PEXPIREAT", 3},
    [WRITE_NO_DEADLINE] = {"PERSIST", 2},
};

catena_status client_check_key(catena_slice key, struct error *error)
{
    if (key.size > KEY_SIZE_MAX)
        return REFUSE(error, CATENA_LIMIT, "the key has %zu bytes, and the limit is %zu (2 KiB)",
                      key.size, CATENA_KEY_SIZE_MAX);
    if (key.size && !key.data)
        return REFUSE(error, CATENA_INVALID, "the key has a size but no data");
    return CATENA_OK;
}

catena_status client_write_check(const struct client_write *write, size_t written_size,
                                 struct error *error)
{
    catena_status status = client_check_key(write->key, error);
    if (status != CATENA_OK)
        return status;
    if (write->bytes.size > VALUE_SIZE_MAX || write->offset > VALUE_SIZE_MAX - write->bytes.size)
        return REFUSE(error, CATENA_LIMIT, "the value would pass the limit of %zu bytes (16 MiB)",
                      CATENA_VALUE_SIZE_MAX);
    if (write->bytes.size && !write->bytes.data)
        return REFUSE(error, CATENA_INVALID, "the value has a size but no data");
    if (write->time_ms > INT64_MAX)
        return REFUSE(error, CATENA_INVALID, "a lifetime or deadline must be at most INT64_MAX");
    if (written_size + client_write_size(write) > TRANSACTION_SIZE_MAX)
        return REFUSE(error, CATENA_LIMIT,
                      "the transaction would pass the limit of %zu bytes (64 MiB)",
                      CATENA_TRANSACTION_SIZE_MAX);
    return CATENA_OK;
}

size_t client_write_argument_count(const struct client_write *write)
{
    return forms[write->kind].argument_count;
}

void client_write_encode(const struct client_write *write, struct buffer *to)
{
    resp_encode_argument(to, slice_of_text(forms[write->kind].command));
    resp_encode_argument(to, slice_from_user(write->key));
    if (write->kind == WRITE_PATCH)
        resp_encode_number(to, (int64_t)write->offset);
    if (write->kind == WRITE_INCREMENT)
        resp_encode_number(to, write->amount);
    if (write->kind == WRITE_LIFETIME || write->kind == WRITE_DEADLINE)
        resp_encode_number(to, (int64_t)write->time_ms);
    if (write->kind == WRITE_PUT || write->kind == WRITE_PATCH)
        resp_encode_argument(to, slice_from_user(write->bytes));
}

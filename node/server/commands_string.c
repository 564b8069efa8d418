/* Redis's commands on single values. */
#include "node/server/edit.h"

static void get(struct call *call)
{
    struct buffer *value = &call->executor->value;
    value->size = 0;
    struct item item;
    enum txn_result result =
        txn_get(call->txn, user_key(call->arguments[1]), &item, 0, VALUE_SIZE_MAX, value);
    if (result == TXN_MISSING)
        resp_write_null(&call->reply);
    else if (call_check(call, result))
        resp_write_bulk(&call->reply, buffer_slice(value));
}

static void set(struct call *call)
{
    if (call->count > 3)
        call_fail(call, "ERR syntax error");
    else if (edit_set(call, call->arguments[1], call->arguments[2]))
        resp_write_ok(&call->reply);
}

static void delete_keys(struct call *call)
{
    int64_t total = 0;
    for (size_t i = 1; i < call->count; i++) {
        int64_t deleted;
        if (!edit_delete(call, call->arguments[i], &deleted))
            return;
        total += deleted;
    }
    resp_write_integer(&call->reply, total);
}

static void add(struct call *call, int64_t amount)
{
    int64_t sum;
    if (edit_increment(call, call->arguments[1], amount, &sum))
        resp_write_integer(&call->reply, sum);
}

static void increment(struct call *call)
{
    add(call, 1);
}

static void increment_by(struct call *call)
{
    int64_t amount;
    if (call_integer(call, call->arguments[2], &amount))
        add(call, amount);
}

static void set_range(struct call *call)
{
    int64_t size;
    if (edit_set_range(call, call->arguments[1], call->arguments[2], call->arguments[3], &size))
        resp_write_integer(&call->reply, size);
}

const struct command string_commands[] = {
    {"get", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = get,
     .summary = "Returns a key's value."},
    {"set", -3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = set,
     .summary = "Sets a key's value."},
    {"del", -2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, -1, 1}, .run = delete_keys,
     .summary = "Deletes keys, and counts those that were there."},
    {"incr", 2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = increment,
     .summary = "Adds one to a key's integer value, which starts at 0."},
    {"incrby", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = increment_by,
     .summary = "Adds a number to a key's integer value, which starts at 0."},
    {"setrange", 4, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = set_range,
     .summary = "Overwrites part of a value, and returns its size."},
    {0},
};

#include "node/server/edit.h"

bool edit_set(struct call *call, struct slice key, struct slice value)
{
    return call_check(call, txn_put(call->txn, user_key(key), (struct item_info){0}, value));
}

bool edit_delete(struct call *call, struct slice key, int64_t *deleted)
{
    enum txn_result result = txn_delete(call->txn, user_key(key));
    *deleted = result == TXN_OK;
    return result == TXN_MISSING || call_check(call, result);
}

bool edit_set_range(struct call *call, struct slice key, struct slice offset_text,
                    struct slice bytes, int64_t *size)
{
    int64_t offset;
    if (!call_integer(call, offset_text, &offset))
        return false;
    if (offset < 0)
        return call_fail(call, "ERR offset is out of range");
    uint64_t end = bytes.size ? (uint64_t)offset + bytes.size : 0;
    if (end > VALUE_SIZE_MAX)
        return call_fail(call, "LIMIT the value would be larger than the limit, 16 MiB");

    struct item item;
    enum txn_result result = txn_get(call->txn, user_key(key), &item, 0, 0, NULL);
    if (result != TXN_MISSING && !call_check(call, result))
        return false;
    *size = (int64_t)max_u64(result == TXN_OK ? item.size : 0, end);
    return bytes.size == 0 ||
           call_check(call, txn_patch(call->txn, user_key(key), (size_t)offset, bytes));
}

bool edit_increment(struct call *call, struct slice key, int64_t amount, int64_t *sum)
{
    /* One byte more than a number can have, so that a longer value does not pass for one. */
    struct buffer *value = &call->executor->value;
    value->size = 0;
    struct item item;
    enum txn_result result =
        txn_get(call->txn, user_key(key), &item, 0, RESP_DECIMAL_SIZE + 1, value);

    int64_t number = 0;
    if (result == TXN_MISSING)
        item = (struct item){0};
    else if (!call_check(call, result) || !call_integer(call, buffer_slice(value), &number))
        return false;
    if (__builtin_add_overflow(number, amount, sum))
        return call_fail(call, "ERR increment or decrement would overflow");

    uint8_t room[RESP_DECIMAL_SIZE];
    struct slice digits = resp_write_decimal(room, *sum);
    return call_check(call, txn_put(call->txn, user_key(key), item.info, digits));
}

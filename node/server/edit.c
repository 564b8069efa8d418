#include "node/server/edit.h"

bool edit_set(struct call *call, struct slice key, struct slice value, uint64_t expires_ms)
{
    struct item_info info = {.expires_ms = expires_ms};
    return call_check(call, txn_put(call->txn, user_key(key), info, value));
}

bool edit_delete(struct call *call, struct slice key, int64_t *deleted)
{
    struct finding finding;
    if (!items_find(call, key, &finding))
        return false;
    *deleted = finding.exists;
    return !finding.exists || call_check(call, txn_delete(call->txn, user_key(key)));
}

bool edit_patch(struct call *call, struct slice key, uint64_t offset, struct slice bytes)
{
    if (offset + bytes.size > VALUE_SIZE_MAX)
        return call_fail(call, "LIMIT the value would be larger than the limit, 16 MiB");
    return call_check(call, txn_patch(call->txn, user_key(key), offset, bytes));
}

bool edit_set_range(struct call *call, struct slice key, struct slice offset_text,
                    struct slice bytes, int64_t *size)
{
    int64_t offset;
    if (!call_integer(call, offset_text, &offset))
        return false;
    if (offset < 0)
        return call_fail(call, "ERR offset is out of range");
    struct finding finding;
    if (!items_find(call, key, &finding) ||
        (bytes.size && !edit_patch(call, key, (uint64_t)offset, bytes)))
        return false;
    *size = (int64_t)max_u64(finding.item.size, bytes.size ? (uint64_t)offset + bytes.size : 0);
    return true;
}

bool edit_increment(struct call *call, struct slice key, int64_t amount, int64_t *sum)
{
    /* One byte more than a number can have, so that a longer value does not pass for one. */
    struct finding finding;
    int64_t number = 0;
    if (!items_read(call, key, 0, RESP_DECIMAL_SIZE + 1, &finding) ||
        (finding.exists && !call_integer(call, finding.value, &number)))
        return false;
    if (__builtin_add_overflow(number, amount, sum))
        return call_fail(call, "ERR increment or decrement would overflow");

    uint8_t room[RESP_DECIMAL_SIZE];
    return edit_set(call, key, resp_write_decimal(room, *sum), finding.item.info.expires_ms);
}

bool edit_read_deadline(struct call *call, struct slice text, enum time_form form, bool positive,
                        int64_t *expires_ms)
{
    int64_t time;
    if (!call_integer(call, text, &time))
        return false;
    int64_t unit_ms = form == TIME_SECONDS || form == TIME_UNIX_SECONDS ? MS_PER_SECOND : 1;
    uint64_t origin_ms = form == TIME_SECONDS || form == TIME_MILLISECONDS ? items_now_ms(call) : 0;
    if ((positive && time <= 0) || __builtin_mul_overflow(time, unit_ms, &time) ||
        __builtin_add_overflow(time, origin_ms, expires_ms))
        return call_fail(call, "ERR invalid expire time in '%s' command", call->command->name);
    return true;
}

static bool set_deadline(struct call *call, struct slice key, const struct item *item,
                         uint64_t expires_ms)
{
    struct item_info info = {.type = item->info.type, .expires_ms = expires_ms};
    return call_check(call, txn_set_info(call->txn, user_key(key), info));
}

bool edit_expire(struct call *call, struct slice key, const struct item *item, int64_t expires_ms)
{
    if (expires_ms <= (int64_t)items_now_ms(call))
        return call_check(call, txn_delete(call->txn, user_key(key)));
    return set_deadline(call, key, item, (uint64_t)expires_ms);
}

bool edit_persist(struct call *call, struct slice key, const struct item *item)
{
    return !item->info.expires_ms || set_deadline(call, key, item, 0);
}

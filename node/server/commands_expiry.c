/* Redis's commands that set and show deadlines. */
#include "node/server/edit.h"

struct expire_conditions {
    bool if_none;
    bool if_any;
    bool if_later;
    bool if_earlier;
};

static bool read_conditions(struct call *call, struct expire_conditions *conditions)
{
    for (size_t i = 3; i < call->count; i++) {
        struct slice word = call->arguments[i];
        if (command_word_is(word, "nx"))
            conditions->if_none = true;
        else if (command_word_is(word, "xx"))
            conditions->if_any = true;
        else if (command_word_is(word, "gt"))
            conditions->if_later = true;
        else if (command_word_is(word, "lt"))
            conditions->if_earlier = true;
        else
            return call_fail(call, "ERR Unsupported option %s", call_excerpt(word).text);
    }
    if (conditions->if_none &&
        (conditions->if_any || conditions->if_later || conditions->if_earlier))
        return call_fail(call,
                         "ERR NX and XX, GT or LT options at the same time are not compatible");
    if (conditions->if_later && conditions->if_earlier)
        return call_fail(call, "ERR GT and LT options at the same time are not compatible");
    return true;
}

/* No deadline counts as later than any. */
static bool conditions_hold(const struct expire_conditions *conditions, int64_t old_ms,
                            int64_t new_ms)
{
    if (old_ms == 0)
        return !conditions->if_any && !conditions->if_later;
    return !conditions->if_none && (!conditions->if_later || new_ms > old_ms) &&
           (!conditions->if_earlier || new_ms < old_ms);
}

static void expire(struct call *call, enum time_form form)
{
    struct slice key = call->arguments[1];
    struct expire_conditions conditions = {0};
    int64_t expires_ms;
    struct finding finding;
    if (!read_conditions(call, &conditions) ||
        !edit_read_deadline(call, call->arguments[2], form, false, &expires_ms) ||
        !items_find(call, key, &finding))
        return;
    bool changes = finding.exists &&
                   conditions_hold(&conditions, (int64_t)finding.item.info.expires_ms, expires_ms);
    if (!changes || edit_expire(call, key, &finding.item, expires_ms))
        resp_write_integer(&call->reply, changes);
}

static void show_deadline(struct call *call, enum time_form form)
{
    struct finding finding;
    if (!items_find(call, call->arguments[1], &finding))
        return;
    uint64_t time = finding.item.info.expires_ms;
    if (time == 0) {
        resp_write_integer(&call->reply, finding.exists ? -1 : -2);
        return;
    }
    if (form == TIME_SECONDS || form == TIME_MILLISECONDS)
        time = excess(time, items_now_ms(call));
    if (form == TIME_SECONDS || form == TIME_UNIX_SECONDS)
        time = (time + MS_PER_SECOND / 2) / MS_PER_SECOND;
    resp_write_integer(&call->reply, (int64_t)time);
}

static void expire_in_seconds(struct call *call)
{
    expire(call, TIME_SECONDS);
}

static void expire_in_milliseconds(struct call *call)
{
    expire(call, TIME_MILLISECONDS);
}

static void expire_at_seconds(struct call *call)
{
    expire(call, TIME_UNIX_SECONDS);
}

static void expire_at_milliseconds(struct call *call)
{
    expire(call, TIME_UNIX_MILLISECONDS);
}

static void show_seconds_left(struct call *call)
{
    show_deadline(call, TIME_SECONDS);
}

static void show_milliseconds_left(struct call *call)
{
    show_deadline(call, TIME_MILLISECONDS);
}

static void show_unix_seconds(struct call *call)
{
    show_deadline(call, TIME_UNIX_SECONDS);
}

static void show_unix_milliseconds(struct call *call)
{
    show_deadline(call, TIME_UNIX_MILLISECONDS);
}

static void persist(struct call *call)
{
    struct finding finding;
    if (items_find(call, call->arguments[1], &finding) &&
        edit_persist(call, call->arguments[1], &finding.item))
        resp_write_integer(&call->reply, finding.item.info.expires_ms != 0);
}

const struct command expiry_commands[] = {
    {"expire", -3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = expire_in_seconds,
     .syntax = "key seconds [NX|XX|GT|LT]", .summary = "Makes a key expire after some seconds."},
    {"pexpire", -3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1},
     .run = expire_in_milliseconds, .syntax = "key milliseconds [NX|XX|GT|LT]",
     .summary = "Makes a key expire after some milliseconds."},
    {"expireat", -3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = expire_at_seconds,
     .syntax = "key unix-seconds [NX|XX|GT|LT]", .summary = "Makes a key expire at a Unix time."},
    {"pexpireat", -3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1},
     .run = expire_at_milliseconds, .syntax = "key unix-milliseconds [NX|XX|GT|LT]",
     .summary = "Makes a key expire at a Unix time in milliseconds."},
    {"persist", 2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = persist,
     .syntax = "key", .summary = "Removes a key's deadline."},
    {"ttl", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = show_seconds_left,
     .syntax = "key",
     .summary =
         "Returns the seconds that a key has left; -1 if it has no deadline, -2 if it is missing."},
    {"pttl", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = show_milliseconds_left,
     .syntax = "key", .summary = "The same as TTL, in milliseconds."},
    {"expiretime", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = show_unix_seconds,
     .syntax = "key",
     .summary = "Returns a key's deadline as a Unix time, or -1 or -2 as TTL does."},
    {"pexpiretime", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1},
     .run = show_unix_milliseconds, .syntax = "key",
     .summary = "The same as EXPIRETIME, in milliseconds."},
    {0},
};

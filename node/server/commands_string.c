/* Redis's commands on values as strings of bytes. */
#include "node/server/edit.h"

static void get(struct call *call)
{
    struct finding finding;
    if (items_get(call, call->arguments[1], &finding))
        items_reply(call, &finding);
}

static void get_many(struct call *call)
{
    resp_write_array(&call->reply, call->count - 1);
    struct finding finding;
    for (size_t i = 1; i < call->count && items_get(call, call->arguments[i], &finding); i++) {
        items_reply(call, &finding);
        if (!call_check_reply_size(call))
            return;
    }
}

/* --- SET and its kin --- */

enum condition {
    CONDITION_NONE,
    CONDITION_MISSING,
    CONDITION_PRESENT,
    CONDITION_EQUAL,
};

struct set_options {
    enum condition condition;
    struct slice expected;
    bool returns_old;
    bool has_time;
    enum time_form time_form;
    struct slice time;
    bool no_time; /* KEEPTTL for SET, and PERSIST for GETEX */
};

/* These take the option at *at if they can. As in Redis, one may be repeated but not contradicted.
 */
static bool take_time(const struct call *call, size_t *at, const char *no_time_word,
                      struct set_options *options)
{
    static const char *const words[] = {
        [TIME_SECONDS] = "ex",
        [TIME_MILLISECONDS] = "px",
        [TIME_UNIX_SECONDS] = "exat",
        [TIME_UNIX_MILLISECONDS] = "pxat",
    };
    if (command_word_is(call->arguments[*at], no_time_word)) {
        options->no_time = true;
        return !options->has_time;
    }
    enum time_form form = TIME_SECONDS;
    while (form < COUNT_OF(words) && !command_word_is(call->arguments[*at], words[form]))
        form++;
    if (form == COUNT_OF(words) || *at + 1 == call->count || options->no_time ||
        (options->has_time && options->time_form != form))
        return false;
    options->has_time = true;
    options->time_form = form;
    options->time = call->arguments[++*at];
    return true;
}

static bool take_condition(const struct call *call, size_t *at, struct set_options *options)
{
    struct slice word = call->arguments[*at];
    enum condition condition = CONDITION_NONE;
    if (command_word_is(word, "nx"))
        condition = CONDITION_MISSING;
    else if (command_word_is(word, "xx"))
        condition = CONDITION_PRESENT;
    else if (command_word_is(word, "ifeq") && *at + 1 < call->count)
        condition = CONDITION_EQUAL;
    if (!condition || (options->condition && options->condition != condition))
        return false;
    options->condition = condition;
    if (condition == CONDITION_EQUAL)
        options->expected = call->arguments[++*at];
    return true;
}

static bool condition_holds(const struct set_options *options, const struct finding *old)
{
    if (options->condition == CONDITION_EQUAL)
        return old->exists && slice_equal(old->value, options->expected);
    return !options->condition || old->exists == (options->condition == CONDITION_PRESENT);
}

static void set_with(struct call *call, struct slice value, const struct set_options *options)
{
    struct slice key = call->arguments[1];
    int64_t expires_ms = 0;
    if (options->has_time &&
        !edit_read_deadline(call, options->time, options->time_form, true, &expires_ms))
        return;
    size_t limit = options->returns_old ? VALUE_SIZE_MAX : options->expected.size + 1;
    struct finding old = {0};
    if ((options->condition || options->returns_old || options->no_time) &&
        !items_read(call, key, 0, limit, &old))
        return;

    bool holds = condition_holds(options, &old);
    if (holds && !edit_set(call, key, value,
                           options->no_time ? old.item.info.expires_ms : (uint64_t)expires_ms))
        return;
    if (options->returns_old)
        items_reply(call, &old);
    else if (holds)
        resp_write_ok(&call->reply);
    else
        resp_write_null(&call->reply);
}

static bool read_set_options(struct call *call, struct set_options *options)
{
    for (size_t at = 3; at < call->count; at++) {
        if (command_word_is(call->arguments[at], "get"))
            options->returns_old = true;
        else if (!take_condition(call, &at, options) && !take_time(call, &at, "keepttl", options))
            return call_fail_syntax(call);
    }
    return true;
}

static void set(struct call *call)
{
    if (call->count > 3) {
        struct set_options options = {0};
        if (read_set_options(call, &options))
            set_with(call, call->arguments[2], &options);
    } else if (edit_set(call, call->arguments[1], call->arguments[2], 0)) {
        resp_write_ok(&call->reply);
    }
}

static void set_for(struct call *call, enum time_form form)
{
    struct set_options options = {.has_time = true, .time_form = form, .time = call->arguments[2]};
    set_with(call, call->arguments[3], &options);
}

static void set_for_seconds(struct call *call)
{
    set_for(call, TIME_SECONDS);
}

static void set_for_milliseconds(struct call *call)
{
    set_for(call, TIME_MILLISECONDS);
}

static void get_and_set(struct call *call)
{
    set_with(call, call->arguments[2], &(struct set_options){.returns_old = true});
}

static bool check_pairs(struct call *call)
{
    return call->count % 2 == 1 || call_fail_arity(call);
}

static bool set_pairs(struct call *call)
{
    for (size_t i = 1; i < call->count; i += 2)
        if (!edit_set(call, call->arguments[i], call->arguments[i + 1], 0))
            return false;
    return true;
}

static void set_many(struct call *call)
{
    if (check_pairs(call) && set_pairs(call))
        resp_write_ok(&call->reply);
}

static void set_if_all_missing(struct call *call)
{
    if (!check_pairs(call))
        return;
    struct finding finding = {0};
    for (size_t i = 1; i < call->count && !finding.exists; i += 2)
        if (!items_find(call, call->arguments[i], &finding))
            return;
    if (finding.exists || set_pairs(call))
        resp_write_integer(&call->reply, !finding.exists);
}

/* --- Reads that also write --- */

static void get_and_delete(struct call *call)
{
    struct slice key = call->arguments[1];
    struct finding finding;
    if (items_get(call, key, &finding) &&
        (!finding.exists || call_check(call, txn_delete(call->txn, user_key(key)))))
        items_reply(call, &finding);
}

static bool change_deadline(struct call *call, const struct set_options *options,
                            const struct item *item)
{
    if (!options->has_time)
        return !options->no_time || edit_persist(call, call->arguments[1], item);
    int64_t expires_ms;
    return edit_read_deadline(call, options->time, options->time_form, true, &expires_ms) &&
           edit_expire(call, call->arguments[1], item, expires_ms);
}

static void get_and_expire(struct call *call)
{
    struct set_options options = {0};
    for (size_t at = 2; at < call->count; at++) {
        if (!take_time(call, &at, "persist", &options)) {
            call_fail_syntax(call);
            return;
        }
    }
    struct finding finding;
    if (items_get(call, call->arguments[1], &finding) &&
        (!finding.exists || change_deadline(call, &options, &finding.item)))
        items_reply(call, &finding);
}

static void delete_if_equal(struct call *call)
{
    struct slice key = call->arguments[1];
    struct finding finding;
    if (!items_read(call, key, 0, call->arguments[2].size + 1, &finding))
        return;
    bool equal = finding.exists && slice_equal(finding.value, call->arguments[2]);
    if (!equal || call_check(call, txn_delete(call->txn, user_key(key))))
        resp_write_integer(&call->reply, equal);
}

/* --- Parts of values --- */

static void get_size(struct call *call)
{
    struct finding finding;
    if (items_find(call, call->arguments[1], &finding))
        resp_write_integer(&call->reply, (int64_t)finding.item.size);
}

static void append(struct call *call)
{
    struct finding finding;
    if (items_find(call, call->arguments[1], &finding) &&
        edit_patch(call, call->arguments[1], finding.item.size, call->arguments[2]))
        resp_write_integer(&call->reply, (int64_t)(finding.item.size + call->arguments[2].size));
}

static void set_range(struct call *call)
{
    int64_t size;
    if (edit_set_range(call, call->arguments[1], call->arguments[2], call->arguments[3], &size))
        resp_write_integer(&call->reply, size);
}

/* A negative index counts from the end. */
static uint64_t position_of(int64_t index, size_t size)
{
    return index < 0 ? excess(size, -(uint64_t)index) : (uint64_t)index;
}

static void get_range(struct call *call)
{
    struct slice key = call->arguments[1];
    int64_t first;
    int64_t last;
    struct finding finding;
    if (!call_integer(call, call->arguments[2], &first) ||
        !call_integer(call, call->arguments[3], &last) || !items_find(call, key, &finding))
        return;
    uint64_t start = position_of(first, finding.item.size);
    uint64_t end = min_u64(position_of(last, finding.item.size) + 1, finding.item.size);
    bool empty = start >= end || (first < 0 && first > last);
    if (empty || items_read(call, key, start, end - start, &finding))
        resp_write_bulk(&call->reply, finding.value);
}

const struct command string_commands[] = {
    {"get", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = get, .syntax = "key",
     .summary = "Returns a key's value."},
    {"set", -3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = set,
     .syntax = "key value [NX|XX|IFEQ old-value] [GET] [EX seconds|PX milliseconds|EXAT "
               "unix-seconds|PXAT unix-milliseconds|KEEPTTL]",
     .summary = "Sets a key's value, perhaps on a condition, and its deadline."},
    {"setnx", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = set_if_all_missing,
     .syntax = "key value", .summary = "Sets a key that does not exist."},
    {"setex", 4, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = set_for_seconds,
     .syntax = "key seconds value", .summary = "Sets a key that expires after some seconds."},
    {"psetex", 4, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = set_for_milliseconds,
     .syntax = "key milliseconds value",
     .summary = "Sets a key that expires after some milliseconds."},
    {"getset", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = get_and_set,
     .syntax = "key value", .summary = "Sets a key, and returns its old value."},
    {"getdel", 2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = get_and_delete,
     .syntax = "key", .summary = "Deletes a key, and returns its value."},
    {"getex", -2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = get_and_expire,
     .syntax = "key [EX seconds|PX milliseconds|EXAT unix-seconds|PXAT unix-milliseconds|PERSIST]",
     .summary = "Returns a key's value, and changes its deadline."},
    {"delifeq", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = delete_if_equal,
     .syntax = "key value", .summary = "Deletes a key if it has this value, as to release a lock."},
    {"mget", -2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, -1, 1}, .run = get_many,
     .syntax = "key [key ...]", .summary = "Returns the values of keys."},
    {"mset", -3, COMMAND_WRITES | COMMAND_STAGES, .keys = {1, -1, 2}, .run = set_many,
     .syntax = "key value [key value ...]", .summary = "Sets keys."},
    {"msetnx", -3, COMMAND_WRITES | COMMAND_STAGES, .keys = {1, -1, 2}, .run = set_if_all_missing,
     .syntax = "key value [key value ...]", .summary = "Sets keys if none of them exists."},
    {"strlen", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = get_size,
     .syntax = "key", .summary = "Returns the size of a value."},
    {"append", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = append,
     .syntax = "key bytes", .summary = "Adds to the end of a value, and returns its size."},
    {"getrange", 4, COMMAND_READS, .keys = {1, 1, 1}, .run = get_range, .syntax = "key first last",
     .summary = "Returns part of a value; a negative index counts from the end."},
    {"setrange", 4, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = set_range,
     .syntax = "key offset bytes", .summary = "Overwrites part of a value, and returns its size."},
    {0},
};

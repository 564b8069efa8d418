/* Redis's commands on keys, whatever they hold, and on all keys at once. */
#include "node/server/edit.h"

#define FLUSH_STEP_SIZE (64 * KIB)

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

static void count_existing(struct call *call)
{
    int64_t total = 0;
    for (size_t i = 1; i < call->count; i++) {
        struct finding finding;
        if (!items_find(call, call->arguments[i], &finding))
            return;
        total += finding.exists;
    }
    resp_write_integer(&call->reply, total);
}

static void show_type(struct call *call)
{
    struct finding finding;
    if (items_find(call, call->arguments[1], &finding))
        resp_write_status(&call->reply, finding.exists ? "string" : "none");
}

static bool move(struct call *call, bool overwrite, bool *moved)
{
    struct slice from = call->arguments[1];
    struct slice to = call->arguments[2];
    struct finding target = {0};
    struct finding source;
    if ((!overwrite && !items_find(call, to, &target)) || !items_get(call, from, &source))
        return false;
    if (!source.exists)
        return call_fail(call, "ERR no such key");
    *moved = !target.exists && !slice_equal(from, to);
    return !*moved ||
           (call_check(call, txn_delete(call->txn, user_key(from))) &&
            call_check(call, txn_put(call->txn, user_key(to), source.item.info, source.value)));
}

static void rename_key(struct call *call)
{
    bool moved = false;
    if (move(call, true, &moved))
        resp_write_ok(&call->reply);
}

static void rename_to_missing(struct call *call)
{
    bool moved = false;
    if (move(call, false, &moved))
        resp_write_integer(&call->reply, moved);
}

static void count_keys(struct call *call)
{
    uint64_t count;
    if (call_check(call, txn_count(call->txn, TREE_USER, &count)))
        resp_write_integer(&call->reply, (int64_t)count);
}

static bool collect_key(void *context, struct store_key key, const struct item *item,
                        struct slice value)
{
    (void)item, (void)value;
    struct buffer *keys = context;
    append_u16(keys, (uint16_t)key.bytes.size);
    buffer_append(keys, key.bytes);
    return keys->size < FLUSH_STEP_SIZE;
}

static bool delete_one_by_one(struct call *call)
{
    struct buffer *keys = &call->executor->value;
    struct store_range everything = {.tree = TREE_USER, .keys_only = true};
    do {
        keys->size = 0;
        if (!call_check(call, txn_scan(call->txn, &everything, collect_key, keys)))
            return false;
        for (struct reader reader = reader_of(buffer_slice(keys)); reader.rest.size;) {
            struct slice key = read_bytes(&reader, read_u16(&reader));
            if (!call_check(call, txn_delete(call->txn, user_key(key))))
                return false;
        }
    } while (keys->size >= FLUSH_STEP_SIZE);
    return true;
}

/* A clear takes effect at commit and keeps no images, so it will not do where other commands follow
 * in the same transaction. */
static void flush(struct call *call)
{
    if (call->count > 2 || (call->count == 2 && !command_word_is(call->arguments[1], "sync") &&
                            !command_word_is(call->arguments[1], "async")))
        call_fail_syntax(call);
    else if (call->in_transaction || call->in_exec
                 ? delete_one_by_one(call)
                 : call_check(call, txn_clear(call->txn, TREE_USER)))
        resp_write_ok(&call->reply);
}

const struct command key_commands[] = {
    {"del", -2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, -1, 1}, .run = delete_keys,
     .syntax = "key [key ...]", .summary = "Deletes keys, and counts those that were there."},
    {"unlink", -2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, -1, 1}, .run = delete_keys,
     .syntax = "key [key ...]", .summary = "The same as DEL."},
    {"exists", -2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, -1, 1}, .run = count_existing,
     .syntax = "key [key ...]", .summary = "Counts the keys that exist."},
    {"type", 2, COMMAND_READS | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = show_type,
     .syntax = "key", .summary = "Returns string, or none for a missing key."},
    {"rename", 3, COMMAND_WRITES | COMMAND_STAGES, .keys = {1, 2, 1}, .run = rename_key,
     .syntax = "key new-key", .summary = "Moves a value and its deadline to another key."},
    {"renamenx", 3, COMMAND_WRITES | COMMAND_STAGES, .keys = {1, 2, 1}, .run = rename_to_missing,
     .syntax = "key new-key", .summary = "Renames a key if the new one does not exist."},
    {"dbsize", 1, COMMAND_READS, .run = count_keys, .summary = "Returns the number of keys."},
    {"flushall", -1, COMMAND_WRITES | COMMAND_STAGES, .run = flush, .syntax = "[ASYNC|SYNC]",
     .summary = "Deletes every key, in one transaction."},
    {"flushdb", -1, COMMAND_WRITES | COMMAND_STAGES, .run = flush, .syntax = "[ASYNC|SYNC]",
     .summary = "The same as FLUSHALL."},
    {0},
};

#include "node/server/multi.h"

#include "common/base/memory.h"

static void append_sized(struct buffer *buffer, struct slice bytes)
{
    append_u32(buffer, (uint32_t)bytes.size);
    buffer_append(buffer, bytes);
}

static struct slice read_sized(struct reader *reader)
{
    return read_bytes(reader, read_u32(reader));
}

bool multi_queue(struct multi *multi, unsigned command_flags, const struct slice *arguments,
                 size_t count)
{
    if (multi->spoiled)
        return true;
    size_t size = multi->queue.size + sizeof(uint32_t);
    for (size_t i = 0; i < count; i++)
        size += sizeof(uint32_t) + arguments[i].size;
    if (size > MULTI_QUEUE_SIZE_MAX)
        return false;

    append_u32(&multi->queue, (uint32_t)count);
    for (size_t i = 0; i < count; i++)
        append_sized(&multi->queue, arguments[i]);
    multi->flags |= command_flags;
    multi->count++;
    return true;
}

struct slice *multi_next_command(struct reader *queue, size_t *count)
{
    *count = read_u32(queue);
    INVARIANT(*count > 0);
    struct slice *arguments = reallocate(NULL, *count * sizeof *arguments);
    for (size_t i = 0; i < *count; i++)
        arguments[i] = read_sized(queue);
    return arguments;
}

void multi_spoil(struct multi *multi)
{
    multi->spoiled = true;
    buffer_free(&multi->queue);
}

void multi_watch(struct multi *multi, struct txn *txn, struct store_key key, bool exists)
{
    if (!txn_watch(txn, &multi->watcher, key, exists))
        return;
    append_sized(&multi->watched_keys, key.bytes);
    multi->watched_count++;
}

struct slice multi_next_watched(struct reader *watched_keys)
{
    return read_sized(watched_keys);
}

void multi_unwatch(struct multi *multi)
{
    watcher_free(multi->watcher);
    buffer_free(&multi->watched_keys);
    multi->watcher = NULL;
    multi->watched_count = 0;
    multi->watch_failed = false;
}

void multi_end(struct multi *multi)
{
    multi_unwatch(multi);
    buffer_free(&multi->queue);
    *multi = (struct multi){0};
}

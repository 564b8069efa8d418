/* Redis's commands that list keys. They go in byte order, and only over the keys that start as the
 * pattern does. */
#include "common/resp/request.h"
#include "node/server/glob.h"
#include "node/server/items.h"
#include "node/server/scan_cursors.h"

#define PATTERN_SIZE_MAX (2 * KEY_SIZE_MAX)
#define SCAN_COUNT_DEFAULT 10
#define SCAN_REPLY_SIZE_MAX (16 * MIB)

struct search {
    struct call *call;
    struct slice pattern;
    bool wants_other_type;
    uint64_t visits_left;
    size_t reply_size_max; /* it stops once the reply has passed this */

    struct buffer start;
    struct buffer end;
    size_t match_count;
    bool stopped;
    struct buffer next_key; /* if it stopped */
};

static void search_free(struct search *search)
{
    buffer_free(&search->start);
    buffer_free(&search->end);
    buffer_free(&search->next_key);
}

static bool visit_key(void *context, struct store_key key, const struct item *item,
                      struct slice value)
{
    (void)item, (void)value;
    struct search *search = context;
    if (search->visits_left == 0 || call_reply_size(search->call) > search->reply_size_max) {
        search->stopped = true;
        buffer_append(&search->next_key, key.bytes);
        return false;
    }
    search->visits_left--;
    if (glob_matches(search->pattern, key.bytes)) {
        resp_write_bulk(&search->call->reply, key.bytes);
        search->match_count++;
    }
    return true;
}

/* The keys from the search's start on that have the pattern's prefix. */
static struct store_range range_of(struct search *search)
{
    struct slice prefix = glob_prefix(search->pattern);
    prefix.size = min_u64(prefix.size, KEY_SIZE_MAX);
    struct buffer *end = &search->end;
    buffer_append(end, prefix);
    while (end->size && end->data[end->size - 1] == UINT8_MAX)
        end->size--;
    if (end->size)
        end->data[end->size - 1]++;

    struct slice start = buffer_slice(&search->start);
    return (struct store_range){
        .tree = TREE_USER,
        .start = slice_compare(start, prefix) > 0 ? start : prefix,
        .end = buffer_slice(end),
        .bounded = end->size > 0,
        .keys_only = true,
    };
}

/* Writes the array of matching keys. */
static bool list_matches(struct search *search)
{
    struct call *call = search->call;
    if (search->pattern.size > PATTERN_SIZE_MAX)
        return call_fail(call, "LIMIT the pattern is larger than the limit, 4 KiB");
    struct store_range range = range_of(search);
    bool empty =
        search->wants_other_type || (range.bounded && slice_compare(range.start, range.end) >= 0);
    if (!empty && !items_scan(call, &range, visit_key, search))
        return false;
    resp_write_array_at(&call->reply, call->reply_offset, search->match_count);
    return true;
}

static void list_keys(struct call *call)
{
    struct search search = {call, call->arguments[1], .visits_left = UINT64_MAX,
                            .reply_size_max = REPLY_SIZE_MAX};
    if (list_matches(&search))
        call_check_reply_size(call);
    search_free(&search);
}

static bool read_option(struct search *search, struct slice word, struct slice argument)
{
    if (command_word_is(word, "match")) {
        search->pattern = argument;
    } else if (command_word_is(word, "type")) {
        search->wants_other_type = !command_word_is(argument, "string");
    } else if (command_word_is(word, "count")) {
        int64_t count;
        if (!call_integer(search->call, argument, &count))
            return false;
        if (count < 1)
            return call_fail_syntax(search->call);
        search->visits_left = (uint64_t)count;
    } else {
        return call_fail_syntax(search->call);
    }
    return true;
}

static bool read_request(struct search *search)
{
    struct call *call = search->call;
    uint64_t cursor;
    if (!resp_to_unsigned(call->arguments[1], &cursor))
        return call_fail(call, "ERR invalid cursor");
    for (size_t i = 2; i < call->count; i += 2) {
        if (i + 1 == call->count)
            return call_fail_syntax(call);
        if (!read_option(search, call->arguments[i], call->arguments[i + 1]))
            return false;
    }
    return cursor == 0 || scan_cursors_use(call->executor->cursors, cursor, &search->start) ||
           call_fail(call, "ERR invalid cursor: this node did not issue it, or has forgotten it; "
                           "start again from 0");
}

/* The cursor comes first in the reply but is known last, so the keys make way for it. */
static void put_cursor_first(struct call *call, uint64_t cursor)
{
    struct buffer *out = call->reply.out;
    struct buffer *keys = &call->executor->value;
    keys->size = 0;
    buffer_append(keys, slice_of(out->data + call->reply_offset, call_reply_size(call)));
    out->size = call->reply_offset;

    uint8_t room[RESP_DECIMAL_SIZE];
    resp_write_array(&call->reply, 2);
    resp_write_bulk(&call->reply, resp_write_decimal(room, (int64_t)cursor));
    buffer_append(out, buffer_slice(keys));
}

static void scan(struct call *call)
{
    struct search search = {call, slice_of_text("*"), .visits_left = SCAN_COUNT_DEFAULT,
                            .reply_size_max = SCAN_REPLY_SIZE_MAX};
    if (read_request(&search) && list_matches(&search)) {
        struct slice next_key = buffer_slice(&search.next_key);
        put_cursor_first(call,
                         search.stopped ? scan_cursors_add(call->executor->cursors, next_key) : 0);
    }
    search_free(&search);
}

const struct command scan_commands[] = {
    {"scan", -2, COMMAND_READS, .run = scan,
     .syntax = "cursor [MATCH pattern] [COUNT count] [TYPE type]",
     .summary = "Returns the next keys, and a cursor that is 0 at the end."},
    {"keys", 2, COMMAND_READS, .run = list_keys, .syntax = "pattern",
     .summary = "Returns all the keys that match a pattern."},
    {0},
};

/* Reading keys in order. */
#include "node/server/items.h"

#define RANGE_PAGE_SIZE MIB

struct listing {
    struct call *call;
    bool reverse;
    uint64_t pairs_max;
    size_t size_max; /* the scan stops once the reply has passed this */
    uint64_t pairs;
    bool cut_short;
};

static bool list_pair(void *context, struct store_key key, const struct item *item,
                      struct slice value)
{
    (void)item;
    struct listing *listing = context;
    resp_write_bulk(&listing->call->reply, key.bytes);
    resp_write_bulk(&listing->call->reply, value);
    listing->pairs++;
    listing->cut_short =
        listing->pairs == listing->pairs_max || call_reply_size(listing->call) > listing->size_max;
    return !listing->cut_short;
}

/* Bytes beyond one more than the longest key cannot change how a bound compares with any key. */
static struct slice bound_of(struct slice argument)
{
    return slice_of(argument.data, min_u64(argument.size, KEY_SIZE_MAX + 1));
}

/* Appends the array of keys and values. */
static bool list_range(struct listing *listing)
{
    struct call *call = listing->call;
    struct store_range range = {
        .tree = TREE_USER,
        .start = bound_of(call->arguments[1]),
        .end = bound_of(call->arguments[2]),
        .bounded = call->arguments[2].size > 0,
        .reverse = listing->reverse,
    };
    size_t offset = call->reply.out->size;
    bool empty =
        listing->pairs_max == 0 || (range.bounded && slice_compare(range.start, range.end) >= 0);
    if (!empty && !items_scan(call, &range, list_pair, listing))
        return false;
    resp_write_array_at(&call->reply, offset, 2 * listing->pairs);
    return true;
}

static bool read_options(struct call *call, struct listing *listing)
{
    for (size_t i = 3; i < call->count; i++) {
        if (command_word_is(call->arguments[i], "rev"))
            listing->reverse = true;
        else if (!command_word_is(call->arguments[i], "limit") || ++i == call->count)
            return call_fail_syntax(call);
        else if (!call_natural(call, call->arguments[i], &listing->pairs_max))
            return false;
    }
    return true;
}

static void range(struct call *call)
{
    struct listing listing = {.call = call, .pairs_max = UINT64_MAX, .size_max = REPLY_SIZE_MAX};
    if (read_options(call, &listing) && list_range(&listing) &&
        call_reply_size(call) > REPLY_SIZE_MAX)
        call_fail(call, "LIMIT the reply would be larger than the limit, 64 MiB; use LIMIT or "
                        "RANGEPAGE");
}

static void range_page(struct call *call)
{
    struct listing listing = {
        .call = call, .reverse = call->count > 4, .size_max = RANGE_PAGE_SIZE};
    if (!call_natural(call, call->arguments[3], &listing.pairs_max))
        return;
    if (listing.pairs_max == 0 || call->count > 5 ||
        (listing.reverse && !command_word_is(call->arguments[4], "rev"))) {
        call_fail(call, "ERR syntax error; use RANGEPAGE start end n [REV], with n above 0");
        return;
    }

    /* `more` comes first but is known last, so its one digit is filled in afterwards. */
    resp_write_array(&call->reply, 2);
    size_t more_offset = call->reply.out->size + 1;
    resp_write_integer(&call->reply, 0);
    if (list_range(&listing) && listing.cut_short)
        call->reply.out->data[more_offset] = '1';
}

const struct command range_commands[] = {
    {"range", -3, COMMAND_READS, .run = range, .syntax = "start end [LIMIT count] [REV]",
     .summary = "Returns the keys in [start, end), with their values."},
    {"rangepage", -4, COMMAND_READS, .run = range_page, .syntax = "start end count [REV]",
     .summary = "Returns the start of a range, and whether more may follow."},
    {0},
};

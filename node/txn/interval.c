#include "node/txn/interval.h"

#include "common/base/bytes.h"

static void set_bound(struct buffer *bound, struct slice key)
{
    bound->size = 0;
    buffer_append(bound, key);
}

void interval_set(struct interval *interval, const struct store_range *range)
{
    interval->tree = range->tree;
    interval->bounded = range->bounded;
    interval->reverse = range->reverse;
    set_bound(&interval->low, range->start);
    if (range->bounded)
        set_bound(&interval->high, range->end);
}

bool interval_contains(const struct interval *interval, struct store_key key)
{
    return key.tree == interval->tree &&
           slice_compare(key.bytes, buffer_slice(&interval->low)) >= 0 &&
           (!interval->bounded || slice_compare(key.bytes, buffer_slice(&interval->high)) < 0);
}

void interval_stop_at(struct interval *interval, struct slice key, bool inside)
{
    struct buffer *bound = interval->reverse ? &interval->low : &interval->high;
    set_bound(bound, key);
    interval->bounded |= !interval->reverse;

    /* The very next key in byte order is this one followed by a zero. */
    bool bound_follows_key = interval->reverse ? !inside : inside;
    if (bound_follows_key)
        append_u8(bound, 0);
}

void interval_free(struct interval *interval)
{
    buffer_free(&interval->low);
    buffer_free(&interval->high);
}

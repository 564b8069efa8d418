/* Listening for Sentinel's notices. Each channel or pattern named gets a reply of its own. */
#include "node/server/call.h"
#include "node/server/subscriptions.h"

/* `name` is NULL if there was nothing to unsubscribe from. */
static void confirm(struct call *call, const struct slice *name, size_t count)
{
    resp_write_push(&call->reply, 3);
    resp_write_text(&call->reply, call->command->name);
    if (name)
        resp_write_bulk(&call->reply, *name);
    else
        resp_write_null(&call->reply);
    resp_write_integer(&call->reply, (int64_t)count);
}

static bool check_limits(struct call *call, enum subscription_kind kind)
{
    struct subscriptions *subscriptions = call->caller->subscriptions;
    size_t count = subscriptions ? subscriptions->count : 0;
    for (size_t i = 1; i < call->count; i++) {
        count += !subscriptions || !subscriptions_find(subscriptions, kind, call->arguments[i]);
        if (count > SUBSCRIPTIONS_MAX || call->arguments[i].size > SUBSCRIPTION_SIZE_MAX)
            return call_fail(call,
                             "LIMIT a connection may have %d subscriptions of up to %d bytes; only "
                             "Sentinel's notices are published",
                             SUBSCRIPTIONS_MAX, SUBSCRIPTION_SIZE_MAX);
    }
    return true;
}

static void subscribe(struct call *call, enum subscription_kind kind)
{
    struct caller *caller = call->caller;
    if (!check_limits(call, kind))
        return;
    if (!caller->subscriptions)
        caller->subscriptions = subscriptions_new(call->executor);
    for (size_t i = 1; i < call->count; i++) {
        subscriptions_add(caller->subscriptions, kind, call->arguments[i]);
        confirm(call, &call->arguments[i], caller->subscriptions->count);
    }
}

static void unsubscribe_from_all(struct call *call, enum subscription_kind kind)
{
    struct subscriptions *subscriptions = call->caller->subscriptions;
    if (subscriptions_count(subscriptions, kind) == 0)
        confirm(call, NULL, subscriptions ? subscriptions->count : 0);
    for (size_t i = subscriptions ? subscriptions->count : 0; i-- > 0;) {
        if (subscriptions->items[i].kind != kind)
            continue;
        struct slice name = subscription_name(&subscriptions->items[i]);
        confirm(call, &name, subscriptions->count - 1);
        subscriptions_remove(subscriptions, &subscriptions->items[i]);
    }
}

static void unsubscribe(struct call *call, enum subscription_kind kind)
{
    struct subscriptions *subscriptions = call->caller->subscriptions;
    if (call->count == 1)
        unsubscribe_from_all(call, kind);
    for (size_t i = 1; i < call->count; i++) {
        struct subscription *item =
            subscriptions ? subscriptions_find(subscriptions, kind, call->arguments[i]) : NULL;
        if (item)
            subscriptions_remove(subscriptions, item);
        confirm(call, &call->arguments[i], subscriptions ? subscriptions->count : 0);
    }
    if (subscriptions && subscriptions->count == 0)
        caller_unsubscribe(call->caller);
}

static void subscribe_channels(struct call *call)
{
    subscribe(call, SUBSCRIPTION_CHANNEL);
}

static void subscribe_patterns(struct call *call)
{
    subscribe(call, SUBSCRIPTION_PATTERN);
}

static void unsubscribe_channels(struct call *call)
{
    unsubscribe(call, SUBSCRIPTION_CHANNEL);
}

static void unsubscribe_patterns(struct call *call)
{
    unsubscribe(call, SUBSCRIPTION_PATTERN);
}

const struct command subscribe_commands[] = {
    {"subscribe", -2, COMMAND_SUBSCRIBED, .run = subscribe_channels,
     .syntax = "channel [channel ...]", .summary = "Listens for Sentinel's notices."},
    {"psubscribe", -2, COMMAND_SUBSCRIBED, .run = subscribe_patterns,
     .syntax = "pattern [pattern ...]", .summary = "Listens on the channels that match a pattern."},
    {"unsubscribe", -1, COMMAND_SUBSCRIBED, .run = unsubscribe_channels, .syntax = "[channel ...]",
     .summary = "Stops listening on these channels, or on all."},
    {"punsubscribe", -1, COMMAND_SUBSCRIBED, .run = unsubscribe_patterns, .syntax = "[pattern ...]",
     .summary = "Stops listening for these patterns, or for all."},
    {0},
};

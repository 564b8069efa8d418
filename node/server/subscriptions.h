/* The channels and patterns that one connection listens to, and Sentinel's notices for it. Nothing
 * is passed between threads: each connection remembers the members that it last saw, and works out
 * its own notices from the next active view. Its executor's thread. */
#pragma once

#include "node/server/executor.h"

#define SUBSCRIPTIONS_MAX 64
#define SUBSCRIPTION_SIZE_MAX 128

enum subscription_kind {
    SUBSCRIPTION_CHANNEL,
    SUBSCRIPTION_PATTERN,
};

struct subscriptions {
    size_t count;
    struct subscription {
        enum subscription_kind kind;
        size_t size;
        uint8_t name[SUBSCRIPTION_SIZE_MAX];
    } items[SUBSCRIPTIONS_MAX];

    uint64_t told_view_id;
    size_t told_count; /* 0 if no view was active when it subscribed */
    struct member told_members[MEMBERS_MAX];
};

static inline struct slice subscription_name(const struct subscription *subscription)
{
    return slice_of(subscription->name, subscription->size);
}

/* Release with free(). */
struct subscriptions *subscriptions_new(struct executor *executor);

/* NULL if there is none. */
struct subscription *subscriptions_find(struct subscriptions *subscriptions,
                                        enum subscription_kind kind, struct slice name);

/* Harmless if it is there already. The caller has checked both limits. */
void subscriptions_add(struct subscriptions *subscriptions, enum subscription_kind kind,
                       struct slice name);
void subscriptions_remove(struct subscriptions *subscriptions, struct subscription *subscription);

size_t subscriptions_count(const struct subscriptions *subscriptions, enum subscription_kind kind);

/* Writes the notices that are due. */
void subscriptions_notify(struct subscriptions *subscriptions, struct executor *executor,
                          const struct resp_writer *writer);

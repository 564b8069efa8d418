#include "node/server/subscriptions.h"

#include "common/base/memory.h"
#include "node/server/glob.h"
#include "node/server/lineup.h"

static void remember(struct subscriptions *subscriptions, const struct chain_summary *chain)
{
    subscriptions->told_view_id = chain->view_id;
    subscriptions->told_count = chain->member_count;
    for (size_t i = 0; i < chain->member_count; i++)
        subscriptions->told_members[i] = chain->members[i].member;
}

struct subscriptions *subscriptions_new(struct executor *executor)
{
    struct subscriptions *subscriptions = allocate(sizeof *subscriptions);
    if (executor_summary(executor)->active)
        remember(subscriptions, executor_summary(executor));
    return subscriptions;
}

struct subscription *subscriptions_find(struct subscriptions *subscriptions,
                                        enum subscription_kind kind, struct slice name)
{
    for (size_t i = 0; i < subscriptions->count; i++) {
        struct subscription *item = &subscriptions->items[i];
        if (item->kind == kind && slice_equal(subscription_name(item), name))
            return item;
    }
    return NULL;
}

void subscriptions_add(struct subscriptions *subscriptions, enum subscription_kind kind,
                       struct slice name)
{
    if (subscriptions_find(subscriptions, kind, name))
        return;
    INVARIANT(subscriptions->count < SUBSCRIPTIONS_MAX && name.size <= SUBSCRIPTION_SIZE_MAX);
    struct subscription *item = &subscriptions->items[subscriptions->count++];
    item->kind = kind;
    item->size = name.size;
    slice_copy(item->name, name);
}

void subscriptions_remove(struct subscriptions *subscriptions, struct subscription *subscription)
{
    const struct subscription *last = &subscriptions->items[--subscriptions->count];
    memmove(subscription, subscription + 1, (size_t)(last - subscription) * sizeof *last);
}

size_t subscriptions_count(const struct subscriptions *subscriptions, enum subscription_kind kind)
{
    size_t count = 0;
    for (size_t i = 0; subscriptions && i < subscriptions->count; i++)
        count += subscriptions->items[i].kind == kind;
    return count;
}

/* --- Notices --- */

struct bulletin {
    const struct subscriptions *subscriptions;
    const struct resp_writer *writer;
    const char *chain_name;
    struct lineup_node head;
    struct buffer message;
};

/* Sends the message, and empties it. */
static void publish(struct bulletin *bulletin, const char *channel_name)
{
    struct slice channel = slice_of_text(channel_name);
    for (size_t i = 0; i < bulletin->subscriptions->count; i++) {
        const struct subscription *item = &bulletin->subscriptions->items[i];
        struct slice name = subscription_name(item);
        bool is_pattern = item->kind == SUBSCRIPTION_PATTERN;
        if (is_pattern ? !glob_matches(name, channel) : !slice_equal(name, channel))
            continue;
        resp_write_push(bulletin->writer, is_pattern ? 4 : 3);
        resp_write_text(bulletin->writer, is_pattern ? "pmessage" : "message");
        if (is_pattern)
            resp_write_bulk(bulletin->writer, name);
        resp_write_bulk(bulletin->writer, channel);
        resp_write_bulk(bulletin->writer, buffer_slice(&bulletin->message));
    }
    bulletin->message.size = 0;
}

static void publish_about(struct bulletin *bulletin, const char *channel, const char *role,
                          const char *name, const struct member *member)
{
    struct lineup_node node = lineup_node_of(member);
    buffer_format(&bulletin->message, "%s %s %s %s @ %s %s %s", role, name, node.host, node.port,
                  bulletin->chain_name, bulletin->head.host, bulletin->head.port);
    publish(bulletin, channel);
}

static bool is_at(const struct member *member, const struct member *other)
{
    return strcmp(member->client_address, other->client_address) == 0;
}

static bool is_member(const struct chain_summary *chain, const struct member *member)
{
    for (size_t i = 0; i < chain->member_count; i++)
        if (is_at(&chain->members[i].member, member))
            return true;
    return false;
}

static bool was_told_of(const struct subscriptions *subscriptions, const struct member *member)
{
    for (size_t i = 0; i < subscriptions->told_count; i++)
        if (is_at(&subscriptions->told_members[i], member))
            return true;
    return false;
}

static void tell_departures(struct bulletin *bulletin, const struct chain_summary *chain)
{
    for (size_t i = 0; i < bulletin->subscriptions->told_count; i++) {
        const struct member *member = &bulletin->subscriptions->told_members[i];
        if (is_member(chain, member))
            continue;
        if (i > 0) {
            publish_about(bulletin, "+sdown", "slave", member->client_address, member);
            continue;
        }
        struct lineup_node node = lineup_node_of(member);
        buffer_format(&bulletin->message, "master %s %s %s", bulletin->chain_name, node.host,
                      node.port);
        publish(bulletin, "+sdown");
    }
}

/* One that subscribed between views may have missed a switch, so it hears of one to be safe. */
static bool tell_switch(struct bulletin *bulletin, const struct member *head)
{
    const struct subscriptions *subscriptions = bulletin->subscriptions;
    if (subscriptions->told_count && is_at(&subscriptions->told_members[0], head))
        return false;
    struct lineup_node former =
        lineup_node_of(subscriptions->told_count ? &subscriptions->told_members[0] : head);
    buffer_format(&bulletin->message, "%s %s %s %s %s", bulletin->chain_name, former.host,
                  former.port, bulletin->head.host, bulletin->head.port);
    publish(bulletin, "+switch-master");
    return true;
}

/* node-redis does not listen for +switch-master, and learns of a new head from +slave or +sdown. */
static void tell_arrivals(struct bulletin *bulletin, const struct chain_summary *chain,
                          bool switched)
{
    for (size_t i = 0; i < chain->member_count; i++) {
        const struct member *member = &chain->members[i].member;
        bool is_new = !was_told_of(bulletin->subscriptions, member);
        if (i > 0 && (is_new || switched))
            publish_about(bulletin, "+slave", "slave", member->client_address, member);
        if (is_new && member->id != chain->self.member.id)
            publish_about(bulletin, "+sentinel", "sentinel", lineup_node_of(member).id, member);
    }
}

void subscriptions_notify(struct subscriptions *subscriptions, struct executor *executor,
                          const struct resp_writer *writer)
{
    if (executor->outlook.active_view_id <= subscriptions->told_view_id)
        return;
    const struct chain_summary *chain = executor_summary(executor);
    if (!chain->active || chain->member_count == 0)
        return;
    struct bulletin bulletin = {
        .subscriptions = subscriptions,
        .writer = writer,
        .chain_name = executor->config->settings.chain_name,
        .head = lineup_node_of(&chain->members[0].member),
    };
    tell_departures(&bulletin, chain);
    tell_arrivals(&bulletin, chain, tell_switch(&bulletin, &chain->members[0].member));
    buffer_free(&bulletin.message);
    remember(subscriptions, chain);
}

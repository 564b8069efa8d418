/* Sentinel's discovery. A node vouches for its view only while it has a lease, since no other view
 * can be active then. When it cannot, each answer takes the form that sends the libraries which ask
 * for it on to their next sentinel. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "node/server/call.h"
#include "node/server/lineup.h"

#define INSTANCE_FIELD_COUNT 6

static const char *chain_name(const struct call *call)
{
    return call->executor->config->settings.chain_name;
}

static bool names_chain(const struct call *call)
{
    return slice_equal(call->arguments[2], slice_of_text(chain_name(call)));
}

static bool check_name(struct call *call)
{
    return names_chain(call) || call_fail(call, "ERR No such master with that name");
}

static bool is_sure(const struct call *call)
{
    const struct chain_summary *chain = executor_summary(call->executor);
    const struct outlook *outlook = &call->executor->outlook;
    return outlook->has_lease && outlook->service != SERVICE_NONE && chain->active &&
           chain->member_count > 0;
}

/* No member has a lease while any other is being replaced, so a little patience spares clients an
 * error. False if the call waits. */
static bool await_certainty(struct call *call)
{
    const struct outlook *outlook = &call->executor->outlook;
    return is_sure(call) || outlook->service == SERVICE_NONE || lineup_is_cut_off(outlook) ||
           !call_block(call, LINEUP_PATIENCE_NS);
}

static bool refuse_unsure(struct call *call)
{
    return call_fail(call, "TRYAGAIN this node is not sure which is the head; ask another");
}

__attribute__((format(printf, 3, 4))) static void write_field(struct call *call, const char *name,
                                                              const char *format, ...)
{
    char value[ADDRESS_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(value, sizeof value, format, arguments);
    va_end(arguments);
    resp_write_text(&call->reply, name);
    resp_write_text(&call->reply, value);
}

/* Begins a record that has `more_count` fields besides these. */
static void write_instance(struct call *call, const char *name, const struct member *member,
                           const char *flags, size_t more_count)
{
    struct lineup_node node = lineup_node_of(member);
    resp_write_map(&call->reply, INSTANCE_FIELD_COUNT + more_count);
    write_field(call, "name", "%s", name);
    write_field(call, "ip", "%s", node.host);
    write_field(call, "port", "%s", node.port);
    write_field(call, "runid", "%s", node.id);
    write_field(call, "flags", "%s", flags);
    write_field(call, "link-pending-commands", "0");
}

static void write_master(struct call *call)
{
    const struct chain_summary *chain = executor_summary(call->executor);
    write_instance(call, chain_name(call), &chain->members[0].member,
                   is_sure(call) ? "master" : "s_down,master", 5);
    write_field(call, "role-reported", "master");
    write_field(call, "config-epoch", "%" PRIu64, chain->view_id);
    write_field(call, "num-slaves", "%zu", chain->member_count - 1);
    write_field(call, "num-other-sentinels", "%zu", chain->member_count - 1);
    write_field(call, "quorum", "1");
}

/* redis-py passes over a master that is flagged, but gives up at an error. */
static void list_masters(struct call *call)
{
    if (!await_certainty(call))
        return;
    bool knows_view = executor_summary(call->executor)->member_count > 0;
    resp_write_array(&call->reply, knows_view);
    if (knows_view)
        write_master(call);
}

/* node-redis moves on after an error, but would ask again about a master that is flagged. */
static void show_master(struct call *call)
{
    if (check_name(call) && await_certainty(call) && (is_sure(call) || refuse_unsure(call)))
        write_master(call);
}

static void show_master_address(struct call *call)
{
    if (names_chain(call) && !await_certainty(call))
        return;
    if (!names_chain(call) || !is_sure(call)) {
        resp_write_null_array(&call->reply);
        return;
    }
    struct lineup_node head = lineup_node_of(&executor_summary(call->executor)->members[0].member);
    resp_write_array(&call->reply, 2);
    resp_write_text(&call->reply, head.host);
    resp_write_text(&call->reply, head.port);
}

static void list_replicas(struct call *call)
{
    if (!check_name(call) || !await_certainty(call))
        return;
    const struct chain_summary *chain = executor_summary(call->executor);
    struct lineup_node head = lineup_node_of(&chain->members[0].member);
    resp_write_array(&call->reply, excess(chain->member_count, 1));
    for (size_t i = 1; i < chain->member_count; i++) {
        const struct member *member = &chain->members[i].member;
        write_instance(call, member->client_address, member,
                       is_sure(call) ? "slave" : "s_down,slave", 6);
        write_field(call, "role-reported", "slave");
        write_field(call, "master-link-status", "%s", is_sure(call) ? "ok" : "err");
        write_field(call, "master-host", "%s", head.host);
        write_field(call, "master-port", "%s", head.port);
        write_field(call, "slave-priority", "%zu", i);
        write_field(call, "slave-repl-offset", "%" PRIu64, chain->members[i].applied_lsn);
    }
}

/* Never flagged: a node that is unsure is the very one whose clients need the others. */
static void list_sentinels(struct call *call)
{
    if (!check_name(call))
        return;
    const struct chain_summary *chain = executor_summary(call->executor);
    size_t count = 0;
    for (size_t i = 0; i < chain->member_count; i++) {
        const struct member *member = &chain->members[i].member;
        if (member->id == chain->self.member.id)
            continue;
        write_instance(call, lineup_node_of(member).id, member, "sentinel", 0);
        count++;
    }
    resp_write_array_at(&call->reply, call->reply_offset, count);
}

static void show_id(struct call *call)
{
    resp_write_text(&call->reply,
                    lineup_node_of(&executor_summary(call->executor)->self.member).id);
}

static void fail_over(struct call *call)
{
    struct error error;
    if (!check_name(call))
        return;
    if (standing_request(call->executor->standing, REQUEST_HANDOFF, slice_of(NULL, 0), &error))
        resp_write_ok(&call->reply);
    else
        call_fail(call, "%s %s", error.kind == ERROR_BUSY ? "INPROG" : "NOGOODSLAVE", error.text);
}

static const struct command subcommands[] = {
    {"masters", 2, .run = list_masters, .summary = "Describes the head, in a list of one."},
    {"master", 3, .run = show_master, .syntax = "chain", .summary = "Describes the head."},
    {"get-master-addr-by-name", 3, .run = show_master_address, .syntax = "chain",
     .summary = "Returns the head's host and port."},
    {"replicas", 3, .run = list_replicas, .syntax = "chain",
     .summary = "Describes the members behind the head."},
    {"slaves", 3, .run = list_replicas, .syntax = "chain", .summary = "The same as REPLICAS."},
    {"sentinels", 3, .run = list_sentinels, .syntax = "chain",
     .summary = "Describes the members other than this node."},
    {"myid", 2, .run = show_id, .summary = "Returns this node's ID."},
    {"failover", 3, COMMAND_ADMIN, .run = fail_over, .syntax = "chain",
     .summary = "Asks for the second member to become the head."},
    {0},
};

const struct command sentinel_commands[] = {
    {"sentinel", -2, .subcommands = subcommands, .summary = "Tells clients where the head is."},
    {0},
};

/* Discovery, and what an operator asks of the chain. */
#include <stdlib.h>

#include "common/resp/request.h"
#include "node/server/call.h"
#include "node/server/status.h"
#include "node/txn/verify.h"

static void list_members(struct call *call)
{
    const struct chain_summary *chain = executor_summary(call->executor);
    resp_write_array(&call->reply, 4);
    resp_write_integer(&call->reply, (int64_t)chain->view_id);
    resp_write_integer(&call->reply, chain->active);
    resp_write_array(&call->reply, chain->member_count);
    for (size_t i = 0; i < chain->member_count; i++)
        resp_write_bulk(&call->reply, slice_of_text(chain->members[i].member.client_address));
    resp_write_integer(&call->reply, (int64_t)chain->cluster_id);
}

static void show_status(struct call *call)
{
    char *json = status_to_json(executor_summary(call->executor));
    resp_write_bulk(&call->reply, slice_of_text(json));
    free(json);
}

static void ask_coordinators(struct call *call, enum request_kind kind)
{
    struct slice name = call->count > 2 ? call->arguments[2] : slice_of(NULL, 0);
    struct error error;
    if (call->count > 3)
        call_fail(call, "ERR wrong number of arguments for '%s' command", call->command->name);
    else if (standing_request(call->executor->standing, kind, name, &error))
        resp_write_ok(&call->reply);
    else
        call_fail(call, "%s %s", error.kind == ERROR_BUSY ? "TRYAGAIN" : "ERR", error.text);
}

static void hand_off(struct call *call)
{
    ask_coordinators(call, REQUEST_HANDOFF);
}

static void remove_node(struct call *call)
{
    ask_coordinators(call, REQUEST_REMOVE);
}

static void recover(struct call *call)
{
    ask_coordinators(call, REQUEST_RECOVER);
}

static void isolate(struct call *call)
{
    uint64_t duration_ms;
    if (!resp_to_unsigned(call->arguments[2], &duration_ms) || duration_ms > ISOLATION_MAX_MS) {
        call_fail(call, "ERR expected milliseconds, from 0 to %d", ISOLATION_MAX_MS);
        return;
    }
    call->executor->standing->isolation_end_ns =
        duration_ms ? runtime_now_ns(call->executor->runtime) + duration_ms * NS_PER_MS : 0;
    resp_write_ok(&call->reply);
}

static void prepare_for_mark(struct call *call)
{
    resp_write_integer(&call->reply, verify_prepare(call->executor->engine));
}

static bool read_token(struct call *call, uint64_t *token)
{
    return resp_to_unsigned(call->arguments[2], token) ||
           call_fail(call, "ERR the token is not an unsigned 64-bit integer");
}

static void mark(struct call *call)
{
    uint64_t token;
    if (!read_token(call, &token))
        return;
    verify_mark(call->executor->engine, token);
    resp_write_ok(&call->reply);
}

static void show_digest(struct call *call)
{
    static const char *const states[] = {
        [VERIFY_UNKNOWN] = "unknown",
        [VERIFY_MISSED] = "missed",
        [VERIFY_RUNNING] = "running",
        [VERIFY_DONE] = "done",
    };
    uint64_t token;
    if (!read_token(call, &token))
        return;
    struct verify_result result = {0};
    verify_result(call->executor->engine, token, &result);
    resp_write_array(&call->reply, 4);
    resp_write_bulk(&call->reply, slice_of_text(states[result.state]));
    resp_write_integer(&call->reply, (int64_t)result.lsn);
    resp_write_integer(&call->reply, (int64_t)result.items);
    resp_write_integer(&call->reply, (int64_t)result.digest);
}

static const struct command chain_subcommands[] = {
    {"status", 2, .run = show_status, .summary = "Returns this node's picture of the chain."},
    {"handoff", -2, COMMAND_ADMIN, .run = hand_off, .syntax = "[name]",
     .summary = "Asks for another member to become the head."},
    {"remove", 3, COMMAND_ADMIN, .run = remove_node, .syntax = "name",
     .summary = "Asks for a node to be removed for good."},
    {"recover", 2, COMMAND_ADMIN, .run = recover,
     .summary = "Asks for the view to be rebuilt from the nodes."},
    {"isolate", 3, COMMAND_ADMIN, .run = isolate, .syntax = "milliseconds",
     .summary = "Cuts this node off from the others for a time."},
    {0},
};

static const struct command verify_subcommands[] = {
    {"prepare", 2, COMMAND_MEMBER | COMMAND_ADMIN, .run = prepare_for_mark,
     .summary = "Holds back checkpoints, and says whether the node is ready for a mark."},
    {"mark", 3, COMMAND_HEAD | COMMAND_ADMIN, .run = mark, .syntax = "token",
     .summary = "Logs a mark at which every member digests its contents."},
    {"result", 3, COMMAND_MEMBER, .run = show_digest, .syntax = "token",
     .summary = "Returns this node's digest at a mark."},
    {0},
};

const struct command cluster_commands[] = {
    {"members", 1, .run = list_members, .summary = "Returns the view and its members' addresses."},
    {"chain", -2, .subcommands = chain_subcommands, .summary = "Shows and changes the chain."},
    {"verify", -2, .subcommands = verify_subcommands, .summary = "Compares members' contents."},
    {0},
};

#include "node/server/dispatch.h"

#include <inttypes.h>

static bool refuse_unknown(struct call *call)
{
    /* A web page can make a browser send this port a request, whose body would run as commands. */
    struct slice name = call->arguments[0];
    if (command_word_is(name, "post") || command_word_is(name, "host:"))
        return call_hang_up(call);
    return call_fail(call, "ERR unknown command '%s'", call_excerpt(name).text);
}

static bool check_form(struct call *call)
{
    const struct command *command = call->command;
    if (!command)
        return refuse_unknown(call);
    if (!command_takes(command, call->count))
        return call_fail(call, "ERR wrong number of arguments for '%s' command", command->name);
    if (command->subcommands)
        return call_fail(call, "ERR unknown subcommand '%s' of '%s'",
                         call_excerpt(call->arguments[1]).text, command->name);

    size_t end = command_keys_end(command, call->count);
    for (size_t i = (size_t)command->keys.first; i < end; i += (size_t)command->keys.step)
        if (!call_check_key(call, call->arguments[i]))
            return false;
    return true;
}

static bool refuse_outside(struct call *call)
{
    const char *condition = executor_summary(call->executor)->condition;
    return call_fail(call, "TRYAGAIN %s",
                     condition[0] ? condition : "this node is not a member of the chain");
}

static bool refuse_write(struct call *call, enum service service)
{
    const struct chain_summary *chain = executor_summary(call->executor);
    if (service == SERVICE_READ_ONLY ||
        (service == SERVICE_REPLICA && chain->member_count < chain->min_replicas))
        return call_fail(call,
                         "NOREPLICAS writes need %" PRIu32 " members (min_replicas), and the chain "
                         "has %zu; bring a node back",
                         chain->min_replicas, chain->member_count);

    const struct member *head = &chain->members[0].member;
    if (chain->member_count && head->id != chain->self.member.id)
        return call_fail(call, "READONLY this node is not the head; the head is %s at %s",
                         head->name, head->client_address);

    /* A replica whose summary names it as head is about to learn that it is one. */
    return service == SERVICE_NONE ? refuse_outside(call) : call_wait(call);
}

static bool check_service(struct call *call)
{
    unsigned flags = call->command->flags;
    enum service service = call->executor->outlook.service;
    if (service == SERVICE_HEAD || !(flags & (COMMAND_MEMBER | COMMAND_HEAD)))
        return true;
    if (service == SERVICE_CHANGING)
        return call_wait(call);
    if (flags & COMMAND_HEAD)
        return refuse_write(call, service);
    return service != SERVICE_NONE || refuse_outside(call);
}

static bool admit(struct call *call)
{
    const struct caller *caller = call->caller;
    unsigned flags = call->command->flags;
    if (caller->state == CALLER_PLAIN ||
        !(flags & (COMMAND_TRANSACTS | COMMAND_COMMITS | COMMAND_HEAD)))
        return check_service(call);

    if (caller->state == CALLER_POISONED)
        return call_fail(call, "%s", caller->poison);
    if (!(flags & (COMMAND_TRANSACTS | COMMAND_COMMITS)))
        return call_fail(call, "ERR '%s' is not allowed inside a transaction",
                         call_excerpt(call->arguments[0]).text);
    if (call->executor->outlook.service != SERVICE_HEAD)
        return call_stop(call, TXN_ABORTED);
    call->txn = caller->txn;
    return true;
}

static unsigned one_shot_flags(const struct call *call)
{
    const struct command *command = call->command;
    unsigned flags = command->flags & COMMAND_HEAD ? TXN_WILL_WRITE : 0;
    if ((command->flags & COMMAND_SIMPLE) &&
        command_keys_end(command, call->count) <= (size_t)command->keys.first + 1)
        flags |= TXN_ONE_KEY | TXN_WRITES_LAST;
    return flags;
}

static void run(struct call *call)
{
    const struct command *command = call->command;
    if (!(command->flags & COMMAND_TRANSACTS)) {
        command->run(call);
    } else if (call->in_transaction) {
        command->run(call);
        if (call->state == CALL_OK)
            call_hold(call, txn_observed_lsn(call->txn), HOLD_OBSERVED);
    } else if (call_begin(call, one_shot_flags(call))) {
        command->run(call);
        if (call->state == CALL_OK)
            call_commit(call, NULL);
    }
}

void dispatch(struct call *call, bool overdue)
{
    if (check_form(call) && admit(call))
        run(call);

    if (call->state == CALL_WAITS) {
        if (!overdue)
            return;
        call_fail(call, "TRYAGAIN the request waited too long for %s",
                  call->executor->outlook.service == SERVICE_CHANGING
                      ? "a new view to become active"
                      : "a lock, or for room in the log");
    }
    if (call->command && (call->command->flags & COMMAND_ENDS))
        caller_end_transaction(call->caller, call->executor);
    else if (call->caller->state != CALLER_IN_TRANSACTION)
        caller_drop_txn(call->caller, call->executor);
}

/* Redis's transactions. EXEC is a one-shot like any other command: if it must wait, it has done
 * nothing, and runs again whole. */
#include <stdlib.h>

#include "node/server/dispatch.h"
#include "node/server/items.h"

/* What was pipelined behind the command was not meant for the open transaction. */
static bool check_no_transaction(struct call *call)
{
    static const char error[] = "ERR MULTI and WATCH are not allowed after BEGIN";
    if (call->caller->state == CALLER_PLAIN)
        return true;
    if (call->in_transaction)
        caller_poison(call->caller, call->executor, error);
    return call_fail(call, "%s", error);
}

static void open_multi(struct call *call)
{
    if (call->caller->multi.open) {
        call_fail(call, "ERR MULTI calls can not be nested");
    } else if (check_no_transaction(call)) {
        call->caller->multi.open = true;
        resp_write_ok(&call->reply);
    }
}

static void discard(struct call *call)
{
    if (!call->caller->multi.open) {
        call_fail(call, "ERR DISCARD without MULTI");
        return;
    }
    multi_end(&call->caller->multi);
    resp_write_ok(&call->reply);
}

static bool may_watch(struct call *call)
{
    const struct multi *multi = &call->caller->multi;
    if (multi->open)
        return call_fail(call, "ERR WATCH inside MULTI is not allowed");
    if (multi->watched_count + call->count - 1 > MULTI_WATCHED_KEYS_MAX)
        return call_fail(call, "LIMIT a connection may watch at most %d keys",
                         MULTI_WATCHED_KEYS_MAX);
    return check_no_transaction(call);
}

/* Reading a key first expires it if it is due, which thus does not count as a change. */
static void watch(struct call *call)
{
    if (!may_watch(call) || !call_begin(call, 0))
        return;
    for (size_t i = 1; i < call->count; i++) {
        struct finding finding;
        if (!items_find(call, call->arguments[i], &finding))
            return;
        multi_watch(&call->caller->multi, call->txn, user_key(call->arguments[i]), finding.exists);
    }
    if (call_commit(call, NULL))
        resp_write_ok(&call->reply);
}

static void unwatch(struct call *call)
{
    /* An EXEC ends the watches itself, and needs them if it runs again. */
    if (!call->in_exec)
        multi_unwatch(&call->caller->multi);
    resp_write_ok(&call->reply);
}

/* Locks them against any further change, and expires those that are due. */
static bool read_watched_keys(struct call *call)
{
    struct reader keys = reader_of(buffer_slice(&call->caller->multi.watched_keys));
    struct finding finding;
    while (keys.rest.size)
        if (!items_find(call, multi_next_watched(&keys), &finding))
            return false;
    return true;
}

/* A command finds any error of its own before it writes, so that error is just its reply, as in
 * Redis. One that the engine stopped half-way takes the whole EXEC with it. */
static bool run_queued(struct call *call, const struct slice *arguments, size_t count)
{
    struct call queued = call_of(call->executor, call->caller, call->reply.out);
    queued.command = command_find(&call->executor->commands, arguments, count);
    queued.arguments = arguments;
    queued.count = count;
    queued.txn = call->txn;
    queued.in_exec = queued.running = true;
    queued.command->run(&queued);

    if (queued.state == CALL_WAITS)
        return call_wait(call);
    if (queued.state == CALL_HANG_UP)
        return call_hang_up(call);
    if (!queued.broke_off)
        return call_check_reply_size(call);
    const char *error = (const char *)call->reply.out->data + queued.reply_offset + strlen("-");
    return call_fail(call, "%.*s", (int)(call_reply_size(&queued) - strlen("-\r\n")), error);
}

static bool run_queue(struct call *call)
{
    const struct multi *multi = &call->caller->multi;
    if (multi->watch_failed || (multi->watcher && watcher_saw_change(multi->watcher))) {
        resp_write_null_array(&call->reply);
        return true;
    }
    resp_write_array(&call->reply, multi->count);
    bool going = true;
    for (struct reader queue = reader_of(buffer_slice(&multi->queue)); going && queue.rest.size;) {
        size_t count;
        struct slice *arguments = multi_next_command(&queue, &count);
        going = run_queued(call, arguments, count);
        free(arguments);
    }
    return going;
}

static void execute(struct call *call)
{
    struct multi *multi = &call->caller->multi;
    if (!multi->open) {
        call->discards = false;
        call_fail(call, "ERR EXEC without MULTI");
        return;
    }
    if (multi->spoiled) {
        multi_end(multi);
        resp_write_error(&call->reply,
                         "EXECABORT Transaction discarded because of previous errors.");
        return;
    }
    unsigned flags = multi->flags | (multi->watcher ? COMMAND_READS : 0);
    if (!dispatch_check_service(call, flags))
        return;
    if (!(flags & COMMAND_TRANSACTS))
        run_queue(call);
    else if (call_begin(call, flags & COMMAND_HEAD ? TXN_WILL_WRITE : 0) &&
             read_watched_keys(call) && run_queue(call))
        call_commit(call, NULL);
}

const struct command multi_commands[] = {
    {"multi", 1, COMMAND_IMMEDIATE, .run = open_multi,
     .summary = "Starts to queue commands for EXEC."},
    {"exec", 1, COMMAND_IMMEDIATE | COMMAND_EXECUTES, .run = execute,
     .summary = "Runs the queued commands as one transaction, unless a watched key has changed."},
    {"discard", 1, COMMAND_IMMEDIATE, .run = discard,
     .summary = "Drops the queued commands and the watches."},
    {"watch", -2, COMMAND_MEMBER | COMMAND_IMMEDIATE | COMMAND_WATCHES, .keys = {1, -1, 1},
     .run = watch, .syntax = "key [key ...]",
     .summary = "Makes the next EXEC do nothing if one of these keys changes first."},
    {"unwatch", 1, COMMAND_QUEUES, .run = unwatch, .summary = "Drops the watches."},
    {0},
};

/* A connection's own state: that it lives, and how safe its commits are. */
#include "node/server/call.h"

static const char *const level_names[] = {
    [LEVEL_BUFFERED] = "buffered",
    [LEVEL_REPLICATED] = "replicated",
    [LEVEL_DURABLE] = "durable",
};

static void ping(struct call *call)
{
    if (call->count == 1)
        resp_write_status(&call->reply, "PONG");
    else if (call->count == 2)
        resp_write_bulk(&call->reply, call->arguments[1]);
    else
        call_fail(call, "ERR wrong number of arguments for 'ping' command");
}

static void durability(struct call *call)
{
    if (call->count == 1) {
        resp_write_bulk(&call->reply, slice_of_text(level_names[call->caller->level]));
        return;
    }
    for (enum level level = LEVEL_BUFFERED; call->count == 2 && level <= LEVEL_DURABLE; level++) {
        if (command_word_is(call->arguments[1], level_names[level])) {
            call->caller->level = level;
            resp_write_ok(&call->reply);
            return;
        }
    }
    call_fail(call, "ERR the level must be buffered, replicated or durable");
}

/* A connection whose commits may have been lost is closed before it gets here. */
static void flush_wait(struct call *call)
{
    call->level = LEVEL_DURABLE;
    call_hold(call, engine_applied_lsn(call->executor->engine), HOLD_OBSERVED);
    resp_write_ok(&call->reply);
}

const struct command connection_commands[] = {
    {"ping", -1, COMMAND_QUEUES, .run = ping, .syntax = "[message]",
     .summary = "Returns PONG, or its argument."},
    {"durability", -1, .run = durability, .syntax = "[BUFFERED|REPLICATED|DURABLE]",
     .summary = "Sets or shows this connection's level."},
    {"flushwait", 1, COMMAND_MEMBER, .run = flush_wait,
     .summary = "Waits until everything committed so far is durable."},
    {0},
};

/* Waiting for copies of what has been written. */
#include "common/resp/request.h"
#include "node/server/call.h"

struct copies {
    int64_t local;
    int64_t replicas;
};

/* The chain's own mark vouches for every member at once; each member's figure is a little older,
 * but also counts when the chain as a whole is stuck. */
static struct copies count_copies(struct executor *executor, enum level level, uint64_t lsn)
{
    const struct chain_summary *chain = executor_summary(executor);
    struct copies copies = {0};
    bool is_same_log = executor->standing->generation == executor->outlook.generation &&
                       chain->members[0].member.id == chain->self.member.id;
    if (!chain->active || !is_same_log)
        return copies;
    for (size_t i = 0; i < chain->member_count; i++) {
        const struct node_summary *node = &chain->members[i];
        bool has_copy = executor->outlook.reached_lsn[level] >= lsn ||
                        (level == LEVEL_DURABLE ? node->synced_lsn : node->applied_lsn) >= lsn;
        *(i == 0 ? &copies.local : &copies.replicas) += has_copy;
    }
    return copies;
}

static bool read_timeout(struct call *call, uint64_t *timeout_ns)
{
    int64_t timeout_ms;
    if (!resp_to_integer(call->arguments[call->count - 1], &timeout_ms))
        return call_fail(call, "ERR timeout is not an integer or out of range");
    if (timeout_ms < 0)
        return call_fail(call, "ERR timeout is negative");
    if (timeout_ms == 0 || __builtin_mul_overflow((uint64_t)timeout_ms, NS_PER_MS, timeout_ns))
        *timeout_ns = UINT64_MAX;
    return true;
}

/* False if the call failed, or waits. */
static bool await_copies(struct call *call, const char *name, enum level level,
                         struct copies wanted, struct copies *found)
{
    struct executor *executor = call->executor;
    enum service service = executor->outlook.service;
    uint64_t lsn = call->caller->commit_lsn;
    uint64_t timeout_ns = 0;
    if (!read_timeout(call, &timeout_ns))
        return false;
    if (service == SERVICE_REPLICA || service == SERVICE_NONE)
        return call_fail(call, "ERR %s cannot be used with replica instances", name);

    *found = count_copies(executor, level, lsn);
    executor_want(executor, (struct hold){.lsn = lsn, .level = level});
    bool is_enough = found->local >= wanted.local && found->replicas >= wanted.replicas;

    /* A transaction holds locks, so there it only counts. */
    return is_enough || call->in_transaction || call->in_exec || !call_block(call, timeout_ns);
}

static void wait_for_replicas(struct call *call)
{
    struct copies wanted = {0};
    struct copies found = {0};
    if (call_integer(call, call->arguments[1], &wanted.replicas) &&
        await_copies(call, "WAIT", LEVEL_REPLICATED, wanted, &found))
        resp_write_integer(&call->reply, found.replicas);
}

static void wait_for_syncs(struct call *call)
{
    struct copies wanted = {0};
    struct copies found = {0};
    if (!call_integer(call, call->arguments[1], &wanted.local) ||
        !call_integer(call, call->arguments[2], &wanted.replicas))
        return;
    if (wanted.local < 0 || wanted.local > 1) {
        call_fail(call, "ERR value is out of range, value must between 0 and 1");
    } else if (wanted.replicas < 0) {
        call_fail(call, "ERR value is out of range, must be positive");
    } else if (await_copies(call, "WAITAOF", LEVEL_DURABLE, wanted, &found)) {
        resp_write_array(&call->reply, 2);
        resp_write_integer(&call->reply, found.local);
        resp_write_integer(&call->reply, found.replicas);
    }
}

/* A connection whose commits may have been lost is closed before it gets here. */
static void flush_wait(struct call *call)
{
    call->level = LEVEL_DURABLE;
    call_hold(call, engine_applied_lsn(call->executor->engine), HOLD_OBSERVED);
    resp_write_ok(&call->reply);
}

const struct command copies_commands[] = {
    {"wait", 3, COMMAND_QUEUES, .run = wait_for_replicas, .syntax = "replicas timeout_ms",
     .summary = "Waits until that many other members have this connection's writes."},
    {"waitaof", 4, COMMAND_QUEUES, .run = wait_for_syncs, .syntax = "local replicas timeout_ms",
     .summary = "Waits until the head and that many others have synced this connection's writes."},
    {"flushwait", 1, COMMAND_MEMBER, .run = flush_wait,
     .summary = "Waits until everything committed so far is durable."},
    {0},
};

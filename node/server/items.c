#include "node/server/items.h"

/* A scan that meets more overdue keys than this deletes these, and has to run again. */
#define SCAN_EXPIRIES_MAX 4096

static bool is_replica(const struct call *call)
{
    return call->executor->outlook.service == SERVICE_REPLICA;
}

/* One question serves every request that had come when it was asked. */
static uint64_t ask_head_for_clock(struct call *call)
{
    struct caller *caller = call->caller;
    struct standing *standing = call->executor->standing;
    if (!caller->request_clock_question) {
        if (!caller->input_clock_question)
            caller->input_clock_question = standing_ask_clock(standing);
        caller->request_clock_question = caller->input_clock_question;
    }
    return standing_head_wall_ms(standing, caller->request_clock_question);
}

uint64_t items_now_ms(struct call *call)
{
    if (call->clock_ms)
        return call->clock_ms;
    call->clock_ms = is_replica(call) ? ask_head_for_clock(call) : executor_wall_ms(call->executor);
    if (call->in_transaction)
        call->clock_ms = max_u64(call->clock_ms, call->caller->began_ms);
    return call->clock_ms;
}

/* An interactive transaction goes by the time of its BEGIN, so that what it has read stays. */
static bool may_be_due(struct call *call, const struct item *item)
{
    if (!item->info.expires_ms)
        return false;
    uint64_t now_ms = call->in_transaction ? call->caller->began_ms : items_now_ms(call);
    return now_ms == 0 || item->info.expires_ms <= now_ms;
}

static bool chain_can_log(struct call *call)
{
    if (!is_replica(call))
        return call->executor->outlook.service == SERVICE_HEAD;
    const struct chain_summary *chain = executor_summary(call->executor);
    return chain->member_count >= chain->min_replicas;
}

static bool run_again_later(struct call *call)
{
    if (call->in_transaction)
        return call_stop(call, TXN_CONFLICT);
    txn_abort(call->txn);
    return call_wait(call);
}

/* For the head's clock, or for its delete; asking for the next record makes that wake this node. */
static bool await_head(struct call *call)
{
    if (call->clock_ms)
        executor_want(call->executor,
                      (struct hold){.lsn = engine_applied_lsn(call->executor->engine) + 1,
                                    .level = LEVEL_REPLICATED});
    return run_again_later(call);
}

static bool expire(struct call *call, struct slice key)
{
    if (items_now_ms(call) && !chain_can_log(call))
        return call_fail(call, "NOREPLICAS the key is past its deadline, and its delete needs more "
                               "members (min_replicas); bring a node back");
    if (is_replica(call))
        return await_head(call);
    return call_check(call, txn_expire(call->txn, user_key(key)));
}

bool items_read(struct call *call, struct slice key, size_t offset, size_t limit,
                struct finding *finding)
{
    struct buffer *value = &call->executor->value;
    value->size = 0;
    enum txn_result result =
        txn_get(call->txn, user_key(key), &finding->item, offset, limit, value);
    if (result == TXN_OK && !may_be_due(call, &finding->item)) {
        finding->exists = true;
        finding->value = buffer_slice(value);
        return true;
    }
    *finding = (struct finding){0};
    return result == TXN_MISSING || (call_check(call, result) && expire(call, key));
}

struct sifting {
    struct call *call;
    store_visit_fn *visit;
    void *context;
    struct buffer due_keys; /* each after its size */
    size_t due_count;
};

/* While nothing can be logged, an overdue key is still there, and a scan shows it. */
static bool sift(void *context, struct store_key key, const struct item *item, struct slice value)
{
    struct sifting *sifting = context;
    if (!item->info.expires_ms || !chain_can_log(sifting->call) || !may_be_due(sifting->call, item))
        return sifting->visit(sifting->context, key, item, value);
    append_u16(&sifting->due_keys, (uint16_t)key.bytes.size);
    buffer_append(&sifting->due_keys, key.bytes);
    return ++sifting->due_count < SCAN_EXPIRIES_MAX && !is_replica(sifting->call);
}

bool items_scan(struct call *call, const struct store_range *range, store_visit_fn *visit,
                void *context)
{
    struct sifting sifting = {call, visit, context, .due_count = 0};
    bool going = call_check(call, txn_scan(call->txn, range, sift, &sifting));
    for (struct reader keys = reader_of(buffer_slice(&sifting.due_keys)); going && keys.rest.size;)
        going = expire(call, read_bytes(&keys, read_u16(&keys)));
    buffer_free(&sifting.due_keys);
    return going && (sifting.due_count < SCAN_EXPIRIES_MAX || run_again_later(call));
}

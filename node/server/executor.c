#include "node/server/executor.h"

#define VALUE_SIZE_KEPT MIB

void executor_init(struct executor *executor, const struct server_config *config,
                   struct runtime *runtime)
{
    memset(executor, 0, sizeof *executor);
    executor->config = config;
    executor->runtime = runtime;
    executor->standing = config->standing;
    executor->cursors = config->cursors;
    executor->counters = counters_enlist(&config->census->counters);
    executor->reply_timeout_ns = config->settings.reply_timeout_ms * NS_PER_MS;
    executor->transaction_idle_ns = config->settings.transaction_idle_ms * NS_PER_MS;
    command_index_init(&executor->commands);
    executor_look(executor);
}

void executor_attach(struct executor *executor, struct engine *engine)
{
    INVARIANT(!executor->engine);
    executor->engine = engine;
    executor->txn_worker = txn_worker_new(engine);
    INVARIANT(executor->txn_worker);
}

void executor_destroy(struct executor *executor)
{
    while (executor->spare_count)
        txn_free(executor->spares[--executor->spare_count]);
    if (executor->txn_worker)
        txn_worker_free(executor->txn_worker);
    buffer_free(&executor->value);
    spool_pool_free(&executor->input_pool);
    spool_pool_free(&executor->outbox_pools.bytes);
    spool_pool_free(&executor->outbox_pools.parked);
}

bool executor_look(struct executor *executor)
{
    struct outlook former = executor->outlook;
    struct outlook *outlook = &executor->outlook;
    *outlook = outlook_take(executor->standing, executor->runtime);
    if (!executor->engine)
        outlook->service = SERVICE_NONE;
    executor->has_summary = false;
    executor->wall_ms = 0;
    if (outlook->generation != former.generation)
        executor->former_durable_lsn = former.reached_lsn[LEVEL_DURABLE];
    bool has_new_view = outlook->active_view_id != former.active_view_id;
    if (outlook->lease_end_ns == 0)
        outlook->lease_end_ns = former.now_ns == 0 || former.has_lease || has_new_view
                                    ? outlook->now_ns
                                    : former.lease_end_ns;
    return outlook->generation != former.generation || outlook->demotions != former.demotions ||
           has_new_view;
}

void executor_enter(struct executor *executor)
{
    if (executor->txn_worker)
        txn_enter(executor->txn_worker);
}

void executor_leave(struct executor *executor)
{
    if (executor->txn_worker)
        txn_leave(executor->txn_worker);
}

struct txn *executor_borrow_txn(struct executor *executor)
{
    return executor->spare_count ? executor->spares[--executor->spare_count]
                                 : txn_new(executor->txn_worker);
}

void executor_return_txn(struct executor *executor, struct txn *txn)
{
    if (executor->spare_count == SPARE_TXNS_MAX) {
        txn_free(txn);
        return;
    }
    txn_abort(txn);
    executor->spares[executor->spare_count++] = txn;
}

void executor_end_batch(struct executor *executor)
{
    for (enum level level = LEVEL_REPLICATED; level <= LEVEL_DURABLE; level++) {
        standing_want(executor->standing, level, executor->wanted_lsn[level]);
        executor->wanted_lsn[level] = 0;
    }
    if (executor->request_count)
        executor->config->census->requests += executor->request_count;
    executor->request_count = 0;
    buffer_reset(&executor->value, VALUE_SIZE_KEPT);
}

const struct chain_summary *executor_summary(struct executor *executor)
{
    if (!executor->has_summary)
        standing_summary(executor->standing, &executor->summary);
    executor->has_summary = true;
    return &executor->summary;
}

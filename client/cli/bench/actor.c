#include "client/cli/bench/actor.h"

#include <stdio.h>
#include <stdlib.h>

#include "client/cli/bench/records.h"
#include "common/base/bytes.h"
#include "common/base/memory.h"

#define SCAN_LENGTH_MAX 100
#define PATCHED_RECORDS 4
#define AMOUNT_MAX 100
#define POLL_WAIT_MS 100

struct bench_actor {
    _Alignas(CACHE_LINE) struct bench_plan plan;
    size_t number;
    catena *db;
    catena_batch *batch;
    uint8_t *value;
    struct picker picker;
    struct gauge *gauge;
    uint64_t stamp;
    uint64_t inserts;
    uint64_t transactions;
    uint64_t attempts;

    /* Of the transaction in hand, so that each attempt does the same. */
    struct bench_key keys[2];
    uint64_t amount;

    /* Pipelined commits end in order, so a ring remembers when each began. */
    uint64_t submitted;
    uint64_t ended;
    bool has_failed_commit;
    uint64_t begun_ns[BENCH_DEPTH_MAX];
};

static catena_slice key_slice(const struct bench_key *key)
{
    return (catena_slice){key->bytes, BENCH_KEY_SIZE};
}

static struct bench_key pick_key(struct bench_actor *actor)
{
    return bench_key_of(picker_record(&actor->picker));
}

/* Actors take turns at the numbers after the loaded records, and so need not agree on anything. */
static struct bench_key inserted_key(const struct bench_actor *actor, uint64_t insert)
{
    return bench_key_of(actor->plan.keys + insert * actor->plan.threads + actor->number);
}

/* Only an actor's own inserts are sure to have committed. Before them come the loaded records. */
static struct bench_key pick_recent_key(struct bench_actor *actor)
{
    uint64_t age = picker_rank(&actor->picker);
    return age < actor->inserts ? inserted_key(actor, actor->inserts - 1 - age)
                                : bench_key_of(actor->plan.keys - 1 - (age - actor->inserts));
}

static catena_slice next_value(struct bench_actor *actor)
{
    store_u64(actor->value, ++actor->stamp);
    return (catena_slice){actor->value, actor->plan.value_size};
}

static catena_status read_record(struct bench_actor *actor, struct bench_key key)
{
    catena_slice value;
    return catena_db_get(actor->db, key_slice(&key), &value);
}

static catena_status scan(struct bench_actor *actor)
{
    struct bench_key start = pick_key(actor);
    size_t limit = 1 + picker_below(&actor->picker, SCAN_LENGTH_MAX);
    catena_cursor *cursor = NULL;
    catena_slice value;
    size_t count = 0;
    catena_status status = catena_db_cursor_open(actor->db, key_slice(&start),
                                                 catena_text(BENCH_END_KEY), limit, 0, &cursor);
    while (status == CATENA_OK && (status = catena_cursor_next(cursor, NULL, &value)) == CATENA_OK)
        count++;
    catena_cursor_close(cursor);
    return status == CATENA_NOT_FOUND && count > 0 ? CATENA_OK : status;
}

static catena_status read_number(struct bench_actor *actor, catena_txn *txn,
                                 const struct bench_key *key, uint64_t *number)
{
    catena_slice value;
    catena_status status = catena_get(txn, key_slice(key), &value);
    if (status != CATENA_OK)
        return status;
    if (value.size != actor->plan.value_size)
        return CATENA_NOT_FOUND;
    *number = load_u64(value.data);
    return CATENA_OK;
}

/* Balances may fall below zero, so that every transfer writes. */
static catena_status add_amount(struct bench_actor *actor, catena_txn *txn,
                                const struct bench_key *key, uint64_t amount)
{
    uint64_t number = 0;
    catena_status status = read_number(actor, txn, key, &number);
    if (status != CATENA_OK)
        return status;
    store_u64(actor->value, number + amount);
    return catena_put(txn, key_slice(key), (catena_slice){actor->value, actor->plan.value_size});
}

static catena_status rewrite(catena_txn *txn, void *context)
{
    struct bench_actor *actor = context;
    actor->attempts++;
    return add_amount(actor, txn, &actor->keys[0], actor->amount);
}

static catena_status transfer(catena_txn *txn, void *context)
{
    struct bench_actor *actor = context;
    catena_status status = rewrite(txn, actor);
    return status == CATENA_OK ? add_amount(actor, txn, &actor->keys[1], -actor->amount) : status;
}

static catena_status transact(struct bench_actor *actor,
                              catena_status (*body)(catena_txn *, void *))
{
    actor->keys[0] = pick_key(actor);
    actor->keys[1] = pick_key(actor);
    actor->amount = 1 + picker_below(&actor->picker, AMOUNT_MAX);
    actor->transactions++;
    return catena_run(actor->db, body, actor);
}

static struct bench_key key_to_put(struct bench_actor *actor, enum bench_operation operation)
{
    return operation == BENCH_INSERT ? inserted_key(actor, actor->inserts++) : pick_key(actor);
}

static bool is_blind_write(enum bench_operation operation)
{
    return operation == BENCH_UPDATE || operation == BENCH_INSERT || operation == BENCH_PATCH ||
           operation == BENCH_INCREMENT;
}

static catena_batch *fill_batch(struct bench_actor *actor, enum bench_operation operation)
{
    catena_batch_clear(actor->batch);
    if (operation == BENCH_INCREMENT) {
        catena_batch_increment(actor->batch, catena_text(BENCH_COUNTER_KEY), 1);
    } else if (operation == BENCH_PATCH) {
        for (size_t i = 0; i < PATCHED_RECORDS; i++) {
            struct bench_key key = pick_key(actor);
            catena_batch_patch(actor->batch, key_slice(&key), 0,
                               (catena_slice){next_value(actor).data, BENCH_NUMBER_SIZE});
        }
    } else {
        struct bench_key key = key_to_put(actor, operation);
        catena_batch_put(actor->batch, key_slice(&key), next_value(actor));
    }
    return actor->batch;
}

static catena_status perform(struct bench_actor *actor, enum bench_operation operation)
{
    struct bench_key key;
    switch (operation) {
    case BENCH_READ:
        return read_record(actor, pick_key(actor));
    case BENCH_READ_RECENT:
        return read_record(actor, pick_recent_key(actor));
    case BENCH_UPDATE:
    case BENCH_INSERT:
        key = key_to_put(actor, operation);
        return catena_db_put(actor->db, key_slice(&key), next_value(actor));
    case BENCH_SCAN:
        return scan(actor);
    case BENCH_REWRITE:
        return transact(actor, rewrite);
    case BENCH_TRANSFER:
        return transact(actor, transfer);
    case BENCH_PATCH:
    case BENCH_INCREMENT:
        break;
    }
    return catena_batch_commit(actor->db, fill_batch(actor, operation), NULL);
}

static void on_commit(uint64_t serial, catena_status status, int64_t number, void *context)
{
    (void)serial;
    (void)number;
    struct bench_actor *actor = context;
    actor->has_failed_commit |= status != CATENA_OK;
    gauge_end(actor->gauge, actor->begun_ns[actor->ended++ % BENCH_DEPTH_MAX], 1);
}

/* The wait for room comes before the clock starts, since it is the earlier commits' latency. */
static catena_status submit(struct bench_actor *actor, enum bench_operation operation)
{
    catena_status status = CATENA_OK;
    while (status == CATENA_OK && actor->submitted - actor->ended >= actor->plan.depth)
        status = catena_poll(actor->db, POLL_WAIT_MS);
    if (status != CATENA_OK)
        return status;
    actor->begun_ns[actor->submitted++ % BENCH_DEPTH_MAX] = gauge_begin(actor->gauge);
    return catena_batch_submit(actor->db, fill_batch(actor, operation), on_commit, actor, NULL);
}

static catena_status step(struct bench_actor *actor)
{
    const struct workload *workload = actor->plan.workload;
    enum bench_operation operation =
        picker_below(&actor->picker, 100) < workload->percent ? workload->first : workload->second;
    if (actor->plan.depth > 1 && is_blind_write(operation))
        return submit(actor, operation);
    uint64_t begun_ns = gauge_begin(actor->gauge);
    catena_status status = perform(actor, operation);
    gauge_end(actor->gauge, begun_ns, 1);
    return status;
}

bool bench_actor_work(struct bench_actor *actor, struct gauge *gauge, struct error *error)
{
    catena_status status = CATENA_OK;
    actor->gauge = gauge;
    while (status == CATENA_OK && !actor->has_failed_commit && gauge_is_running(gauge))
        status = step(actor);
    /* Even after a failure, since no callback may outlive the gauge. */
    catena_status drained = catena_drain(actor->db);
    if (status == CATENA_NOT_FOUND)
        return FAIL(error, ERROR_NOT_FOUND,
                    "a key under " BENCH_PREFIX " is missing or changed; is another run going on?");
    return (status == CATENA_OK && drained == CATENA_OK) ||
           FAIL(error, ERROR_IO, "%s", catena_last_error(actor->db));
}

struct bench_actor *bench_actor_new(const catena *db, const struct bench_plan *plan, size_t number,
                                    struct error *error)
{
    struct bench_actor *actor = allocate(sizeof *actor);
    actor->plan = *plan;
    actor->number = number;
    actor->value = allocate(round_up(plan->value_size, CACHE_LINE));
    actor->picker = picker_new(plan->keys, plan->distribution, gauge_now_ns());
    bool memory_available = catena_batch_new(&actor->batch) == CATENA_OK;
    INVARIANT(memory_available);

    char options[32];
    snprintf(options, sizeof options, "window=%d", BENCH_DEPTH_MAX);
    error->kind = ERROR_IO;
    if (catena_clone_with_cause(db, options, &actor->db, error->text, sizeof error->text) ==
            CATENA_OK &&
        (catena_batch_commit(actor->db, actor->batch, NULL) == CATENA_OK ||
         FAIL(error, ERROR_IO, "%s", catena_last_error(actor->db))))
        return actor;
    bench_actor_free(actor);
    return NULL;
}

void bench_actor_free(struct bench_actor *actor)
{
    if (!actor)
        return;
    catena_close(actor->db);
    catena_batch_free(actor->batch);
    free(actor->value);
    free(actor);
}

uint64_t bench_actor_retries(const struct bench_actor *actor)
{
    return excess(actor->attempts, actor->transactions);
}

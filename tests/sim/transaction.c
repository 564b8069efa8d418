#include "tests/sim/transaction.h"

#include "tests/sim/chance.h"

#define WRITES_MAX 3 /* so that the largest values come near the transaction limit */

static catena_status read_one(catena_txn *txn, struct span *span)
{
    struct key key = register_key(span->first, 0);
    catena_slice value;
    catena_status status = catena_get(txn, to_catena(key_slice(&key)), &value);
    if (status == CATENA_OK)
        span_add(span, key_slice(&key), from_catena(value));
    return status;
}

static catena_status read_range(catena_txn *txn, struct span *span)
{
    struct key start = register_bound(span->first);
    struct key end = register_bound(span->first + span->count);
    catena_cursor *cursor = NULL;
    catena_status status =
        catena_cursor_open(txn, to_catena(key_slice(&start)), to_catena(key_slice(&end)), 0,
                           span->reverse ? CATENA_REVERSE : 0, &cursor);
    catena_slice key, value;
    while (status == CATENA_OK && (status = catena_cursor_next(cursor, &key, &value)) == CATENA_OK)
        span_add(span, from_catena(key), from_catena(value));
    catena_cursor_close(cursor);
    return status;
}

static catena_status read_span(catena_txn *txn, struct attempt *attempt, struct span *span)
{
    bool single = span->count == 1 && !register_moves(span->first);
    catena_status status = (single ? read_one : read_range)(txn, span);
    if (status != CATENA_OK && status != CATENA_NOT_FOUND)
        return status;
    span_record(span, attempt);
    return CATENA_OK;
}

static catena_status patch(struct client *client, catena_txn *txn, const struct attempt *attempt,
                           uint64_t reg, struct buffer *value)
{
    size_t end = client_any_size(client);
    size_t start = any_below(client->world, end + 1);
    size_t offset = VALUE_HEADER_SIZE + start;
    struct key key = register_key(reg, attempt->id);
    register_fill(value, reg, attempt->id, offset, end - start + 1);
    catena_status status = catena_patch(txn, to_catena(key_slice(&key)), offset,
                                        (catena_slice){value->data + offset, end - start + 1});
    if (status != CATENA_OK)
        return status;
    return catena_patch(txn, to_catena(key_slice(&key)), 0,
                        (catena_slice){value->data, VALUE_HEADER_SIZE});
}

static catena_status replace(struct client *client, catena_txn *txn, const struct attempt *attempt,
                             uint64_t reg, uint64_t old_version, struct buffer *value)
{
    struct key old_key = register_key(reg, old_version);
    struct key key = register_key(reg, attempt->id);
    catena_status status = CATENA_OK;
    if (register_moves(reg) || one_in(client->world, 8))
        status = catena_delete(txn, to_catena(key_slice(&old_key)));
    register_fill(value, reg, attempt->id, VALUE_HEADER_SIZE, client_any_size(client));
    if (status != CATENA_OK)
        return status;
    return catena_put(txn, to_catena(key_slice(&key)), to_catena(buffer_slice(value)));
}

/* Writes one of the shared registers that the span has read, or else a receipt. */
static catena_status write_one(struct client *client, catena_txn *txn, struct attempt *attempt,
                               const struct span *span)
{
    size_t index = any_below(client->world, span->count);
    uint64_t reg = span->first + index;
    struct buffer value = {0};
    catena_status status;
    if (reg >= SHARED_REGISTERS) {
        struct key key = client_write_receipt(client, attempt, &value);
        status = catena_put(txn, to_catena(key_slice(&key)), to_catena(buffer_slice(&value)));
    } else if (!register_moves(reg) && one_in(client->world, 2)) {
        attempt_write(attempt, reg);
        buffer_append(&value, span->values[index]);
        status = patch(client, txn, attempt, reg, &value);
    } else {
        attempt_write(attempt, reg);
        status = replace(client, txn, attempt, reg, span->versions[index], &value);
    }
    buffer_free(&value);
    return status;
}

catena_status transaction_perform(struct client *client, catena_txn *txn, struct attempt *attempt)
{
    struct sim_world *world = client->world;
    catena_status status = CATENA_OK;
    for (size_t steps = sim_world_random(world, 1, WRITES_MAX); steps > 0; steps--) {
        struct span span = client_any_span(client);
        if ((status = read_span(txn, attempt, &span)) != CATENA_OK)
            return status;
        /* The read took earlier writes along, so they stay open in the tree meanwhile. */
        if (attempt_writes(attempt) && one_in(world, 8))
            application_sleep(&client->application, any_scale(world, NS_PER_MS, 400 * NS_PER_MS));
        if (!one_in(world, 4) && (status = write_one(client, txn, attempt, &span)) != CATENA_OK)
            return status;
    }
    return one_in(world, 10) ? CATENA_ABORTED : status;
}

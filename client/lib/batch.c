#include "client/lib/batch.h"

#include <stdlib.h>

#include "client/lib/shortcut.h"

catena_status catena_batch_new(catena_batch **batch)
{
    *batch = calloc(1, sizeof **batch);
    return *batch ? CATENA_OK : CATENA_NO_MEMORY;
}

void catena_batch_free(catena_batch *batch)
{
    if (batch)
        buffer_free(&batch->arguments);
    free(batch);
}

void catena_batch_clear(catena_batch *batch)
{
    batch->arguments.size = batch->argument_count = batch->written_size = 0;
    batch->status = CATENA_OK;
}

static catena_status add(catena_batch *batch, const struct client_write *write)
{
    if (batch->status == CATENA_OK)
        batch->status = client_write_check(write, batch->written_size, &batch->cause);
    if (batch->status == CATENA_OK &&
        !buffer_try_reserve(&batch->arguments, client_write_room(write)))
        batch->status = OUT_OF_MEMORY(&batch->cause);
    if (batch->status != CATENA_OK)
        return batch->status;
    client_write_encode(write, &batch->arguments);
    batch->argument_count += client_write_argument_count(write);
    batch->written_size += client_write_size(write);
    return CATENA_OK;
}

catena_status catena_batch_put(catena_batch *batch, catena_slice key, catena_slice value)
{
    return add(batch, &(struct client_write){WRITE_PUT, key, .bytes = value});
}

catena_status catena_batch_patch(catena_batch *batch, catena_slice key, size_t offset,
                                 catena_slice bytes)
{
    return add(batch, &(struct client_write){WRITE_PATCH, key, bytes, .offset = offset});
}

catena_status catena_batch_delete(catena_batch *batch, catena_slice key)
{
    return add(batch, &(struct client_write){WRITE_DELETE, .key = key});
}

catena_status catena_batch_increment(catena_batch *batch, catena_slice key, int64_t amount)
{
    return add(batch, &(struct client_write){WRITE_INCREMENT, key, .amount = amount});
}

catena_status catena_batch_expire_after(catena_batch *batch, catena_slice key, uint64_t lifetime_ms)
{
    return add(batch, &(struct client_write){WRITE_LIFETIME, key, .time_ms = lifetime_ms});
}

catena_status catena_batch_expire_at(catena_batch *batch, catena_slice key, uint64_t deadline_ms)
{
    struct client_write write = client_write_deadline(key, deadline_ms);
    return add(batch, &write);
}

static catena_status check_batch(catena *db, const catena_batch *batch)
{
    if (batch->status != CATENA_OK) {
        db->error = batch->cause;
        return batch->status;
    }
    return client_check_turn(db);
}

static struct operations operations_of(const catena_batch *batch)
{
    return (struct operations){buffer_slice(&batch->arguments), batch->argument_count, NULL};
}

catena_status catena_batch_commit(catena *db, const catena_batch *batch, int64_t *number)
{
    catena_status status = check_batch(db, batch);
    if (status != CATENA_OK)
        return status;
    client_session_drain(&db->session);
    status = client_session_admit(&db->session);
    if (status != CATENA_OK)
        return status;
    return client_session_commit(&db->session, operations_of(batch), 0, number);
}

catena_status catena_batch_submit(catena *db, const catena_batch *batch, catena_commit_fn *done,
                                  void *context, uint64_t *serial)
{
    catena_status status = check_batch(db, batch);
    if (status != CATENA_OK)
        return status;
    return client_session_submit(&db->session, operations_of(batch), done, context, serial);
}

static catena_status commit_writes(catena *db, const struct client_write *writes, size_t count,
                                   int64_t *number)
{
    catena_status status = client_check_turn(db);
    if (status != CATENA_OK)
        return status;
    catena_batch_clear(&db->single_write);
    for (size_t i = 0; i < count; i++)
        add(&db->single_write, &writes[i]);
    status = catena_batch_commit(db, &db->single_write, number);
    buffer_reset(&db->single_write.arguments, KEPT_SIZE_MAX);
    return status;
}

static catena_status commit_one(catena *db, const struct client_write *write, int64_t *number)
{
    return commit_writes(db, write, 1, number);
}

static catena_status commit_change(catena *db, struct client_write write, int *changed)
{
    int64_t count = 0;
    catena_status status = commit_one(db, &write, &count);
    if (changed)
        *changed = count > 0;
    return status;
}

catena_status catena_db_put(catena *db, catena_slice key, catena_slice value)
{
    struct client_write write = {WRITE_PUT, key, .bytes = value};
    catena_status status = client_check_turn(db);
    if (status != CATENA_OK || client_shortcut_put(db, &write, &status))
        return status;
    return commit_one(db, &write, NULL);
}

catena_status catena_db_delete(catena *db, catena_slice key, int *existed)
{
    return commit_change(db, (struct client_write){WRITE_DELETE, .key = key}, existed);
}

catena_status catena_db_increment(catena *db, catena_slice key, int64_t amount, int64_t *sum)
{
    return commit_one(db, &(struct client_write){WRITE_INCREMENT, key, .amount = amount}, sum);
}

catena_status catena_db_expire_after(catena *db, catena_slice key, uint64_t lifetime_ms,
                                     int *changed)
{
    return commit_change(db, (struct client_write){WRITE_LIFETIME, key, .time_ms = lifetime_ms},
                         changed);
}

catena_status catena_db_expire_at(catena *db, catena_slice key, uint64_t deadline_ms, int *changed)
{
    return commit_change(db, client_write_deadline(key, deadline_ms), changed);
}

catena_status catena_db_put_expiring(catena *db, catena_slice key, catena_slice value,
                                     uint64_t lifetime_ms)
{
    struct client_write writes[] = {{WRITE_PUT, key, .bytes = value},
                                    {WRITE_LIFETIME, key, .time_ms = lifetime_ms}};
    return commit_writes(db, writes, COUNT_OF(writes), NULL);
}

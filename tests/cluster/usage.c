#include "tests/cluster/usage.h"

#include <stdio.h>
#include <stdlib.h>

catena_txn *must_begin(catena *db)
{
    catena_txn *txn;
    if (catena_begin(db, &txn) != CATENA_OK)
        fail_msg("cannot begin: %s", catena_last_error(db));
    return txn;
}

void must_put(catena *db, const char *key, const char *value)
{
    if (catena_db_put(db, catena_text(key), catena_text(value)) != CATENA_OK)
        fail_msg("cannot put %s: %s", key, catena_last_error(db));
}

static void assert_found(catena_status status, const catena_slice *value, const char *expected)
{
    assert_int_equal(status, expected ? CATENA_OK : CATENA_NOT_FOUND);
    if (expected) {
        assert_int_equal(value->size, strlen(expected));
        assert_memory_equal(value->data, expected, value->size);
    }
}

void assert_stored(catena *db, const char *key, const char *expected)
{
    catena_slice value;
    assert_found(catena_db_get(db, catena_text(key), &value), &value, expected);
}

void assert_seen(catena_txn *txn, const char *key, const char *expected)
{
    catena_slice value;
    assert_found(catena_get(txn, catena_text(key), &value), &value, expected);
}

int64_t decimal_of(catena_slice value)
{
    char text[24];
    snprintf(text, sizeof text, "%.*s", (int)value.size, (const char *)value.data);
    return strtoll(text, NULL, 10);
}

int64_t stored_number(catena *db, const char *key)
{
    catena_slice value;
    assert_ok(catena_db_get(db, catena_text(key), &value));
    return decimal_of(value);
}

void submit_increments(catena *db, const char *key, size_t count, catena_commit_fn *done,
                       void *context)
{
    catena_batch *batch;
    assert_ok(catena_batch_new(&batch));
    assert_ok(catena_batch_increment(batch, catena_text(key), 1));
    for (size_t i = 0; i < count; i++)
        if (catena_batch_submit(db, batch, done, context, NULL) != CATENA_OK)
            fail_msg("cannot submit: %s", catena_last_error(db));
    catena_batch_free(batch);
}

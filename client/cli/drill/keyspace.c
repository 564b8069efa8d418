#include "client/cli/drill/keyspace.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define DELETES_PER_BATCH 1000

struct keyspace keyspace_choose(void)
{
    struct keyspace keyspace;
    snprintf(keyspace.prefix, sizeof keyspace.prefix, "catena-drill/%08x%08x/", arc4random(),
             arc4random());
    return keyspace;
}

catena_slice keyspace_key(const struct keyspace *keyspace, uint64_t key,
                          char text[KEYSPACE_TEXT_SIZE])
{
    snprintf(text, KEYSPACE_TEXT_SIZE, "%s%016" PRIx64, keyspace->prefix, key);
    return catena_text(text);
}

catena_slice keyspace_value(uint64_t number, char text[KEYSPACE_TEXT_SIZE])
{
    snprintf(text, KEYSPACE_TEXT_SIZE, "%" PRIu64, number);
    return catena_text(text);
}

static uint64_t parse_number(const char *digits, size_t size, int base)
{
    char text[KEYSPACE_TEXT_SIZE] = "";
    if (size == 0 || size >= sizeof text)
        return KEYSPACE_FOREIGN;
    char *end;
    memcpy(text, digits, size);
    uint64_t number = strtoull(text, &end, base);
    return end == text + size ? number : KEYSPACE_FOREIGN;
}

uint64_t keyspace_number(catena_slice value)
{
    return parse_number(value.data, value.size, 10);
}

static catena_status open_range(const struct keyspace *keyspace, catena *db, catena_cursor **cursor)
{
    struct keyspace end = *keyspace;
    end.prefix[strlen(end.prefix) - 1]++;
    return catena_db_cursor_open(db, catena_text(keyspace->prefix), catena_text(end.prefix), 0, 0,
                                 cursor);
}

bool keyspace_read(const struct keyspace *keyspace, catena *db, struct attempt *reader,
                   uint64_t *total, struct error *error)
{
    size_t skipped = strlen(keyspace->prefix);
    catena_cursor *cursor = NULL;
    catena_slice name;
    catena_slice value;
    *total = 0;
    catena_status status = open_range(keyspace, db, &cursor);
    while (status == CATENA_OK &&
           (status = catena_cursor_next(cursor, &name, &value)) == CATENA_OK) {
        uint64_t key =
            parse_number((const char *)name.data + skipped, excess(name.size, skipped), 16);
        if (key == KEYSPACE_COUNTER)
            *total = keyspace_number(value);
        else
            attempt_read(reader, key, keyspace_number(value));
    }
    catena_cursor_close(cursor);
    return status == CATENA_NOT_FOUND ||
           FAIL(error, ERROR_IO, "cannot read the keys back: %s", catena_last_error(db));
}

static catena_status erase_all(catena *db, catena_cursor *cursor, catena_batch *batch)
{
    catena_status status = CATENA_OK;
    while (status == CATENA_OK) {
        catena_slice key;
        catena_batch_clear(batch);
        for (size_t i = 0; i < DELETES_PER_BATCH && status == CATENA_OK; i++) {
            if ((status = catena_cursor_next(cursor, &key, NULL)) == CATENA_OK)
                status = catena_batch_delete(batch, key);
        }
        if (status != CATENA_OK && status != CATENA_NOT_FOUND)
            return status;
        catena_status committed = catena_batch_commit(db, batch, NULL);
        if (committed != CATENA_OK)
            return committed;
    }
    return CATENA_OK;
}

bool keyspace_erase(const struct keyspace *keyspace, catena *db, struct error *error)
{
    catena_cursor *cursor = NULL;
    catena_batch *batch = NULL;
    bool erased = catena_batch_new(&batch) == CATENA_OK &&
                  open_range(keyspace, db, &cursor) == CATENA_OK &&
                  erase_all(db, cursor, batch) == CATENA_OK;
    catena_batch_free(batch);
    catena_cursor_close(cursor);
    return erased || FAIL(error, ERROR_IO, "%s", catena_last_error(db));
}

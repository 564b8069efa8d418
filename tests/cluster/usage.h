/* Short forms of the library's calls, for keys and values that are text. Each asserts success. */
#pragma once

#include "tests/cluster/cluster.h"

#define assert_ok(call) assert_int_equal(call, CATENA_OK)

catena_txn *must_begin(catena *db);
void must_put(catena *db, const char *key, const char *value);

/* `expected` is NULL for a key that must be missing. */
void assert_stored(catena *db, const char *key, const char *expected);
void assert_seen(catena_txn *txn, const char *key, const char *expected);

/* Of a value in decimal. Any thread. */
int64_t decimal_of(catena_slice value);

int64_t stored_number(catena *db, const char *key);

/* Submits `count` increments of the key by 1. */
void submit_increments(catena *db, const char *key, size_t count, catena_commit_fn *done,
                       void *context);

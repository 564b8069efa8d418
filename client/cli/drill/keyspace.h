/* The keys of one drill: a range under a random prefix, which nothing here ever leaves. Keys are
 * numbered, and their values are decimal numbers. Any thread, each with its own handle. */
#pragma once

#include "catena.h"
#include "client/cli/drill/transcript.h"
#include "common/base/error.h"

#define KEYSPACE_TEXT_SIZE 64
#define KEYSPACE_COUNTER 0

/* Stands for a key or a value that the drill cannot have written. */
#define KEYSPACE_FOREIGN UINT64_MAX

struct keyspace {
    char prefix[32]; /* "catena-drill/" 16 hex digits "/" */
};

struct keyspace keyspace_choose(void);

catena_slice keyspace_key(const struct keyspace *keyspace, uint64_t key,
                          char text[KEYSPACE_TEXT_SIZE]);
catena_slice keyspace_value(uint64_t number, char text[KEYSPACE_TEXT_SIZE]);
uint64_t keyspace_number(catena_slice value);

/* Notes every key as read by `reader`, in order; but the counter goes to `total`. */
bool keyspace_read(const struct keyspace *keyspace, catena *db, struct attempt *reader,
                   uint64_t *total, struct error *error);

bool keyspace_erase(const struct keyspace *keyspace, catena *db, struct error *error);

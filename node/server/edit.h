/* The changes to one key that commands and BATCH share, with Redis's meaning. Each works in the
 * call's transaction, writes no reply, and is false if it ended the call. */
#pragma once

#include "node/server/items.h"

/* A deadline of 0 is none. */
bool edit_set(struct call *call, struct slice key, struct slice value, uint64_t expires_ms);

/* `deleted` is 1 if the key was there, else 0. */
bool edit_delete(struct call *call, struct slice key, int64_t *deleted);

/* `size` is the value's afterwards. */
bool edit_set_range(struct call *call, struct slice key, struct slice offset_text,
                    struct slice bytes, int64_t *size);

bool edit_increment(struct call *call, struct slice key, int64_t amount, int64_t *sum);

/* Writes bytes from `offset` on, in a key that has been read. */
bool edit_patch(struct call *call, struct slice key, uint64_t offset, struct slice bytes);

/* --- Deadlines --- */

#define MS_PER_SECOND 1000

enum time_form {
    TIME_SECONDS,
    TIME_MILLISECONDS,
    TIME_UNIX_SECONDS,
    TIME_UNIX_MILLISECONDS,
};

/* Reads an argument as a Unix time in milliseconds. SET and its kin take only `positive` ones. */
bool edit_read_deadline(struct call *call, struct slice text, enum time_form form, bool positive,
                        int64_t *expires_ms);

/* These change a key that was found to exist. A deadline that has passed deletes it. */
bool edit_expire(struct call *call, struct slice key, const struct item *item, int64_t expires_ms);
bool edit_persist(struct call *call, struct slice key, const struct item *item);

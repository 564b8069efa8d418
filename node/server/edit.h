/* The changes to one key that commands and BATCH share, with Redis's meaning. Each works in the
 * call's transaction, writes no reply, and is false if it ended the call. */
#pragma once

#include "node/server/call.h"

bool edit_set(struct call *call, struct slice key, struct slice value);

/* `deleted` is 1 if the key was there, else 0. */
bool edit_delete(struct call *call, struct slice key, int64_t *deleted);

/* `size` is the value's afterwards. */
bool edit_set_range(struct call *call, struct slice key, struct slice offset_text,
                    struct slice bytes, int64_t *size);

bool edit_increment(struct call *call, struct slice key, int64_t amount, int64_t *sum);

/* An effect: one change to one key, or the emptying of a tree. A commit record holds a run of them,
 * and so does the undo part of a checkpoint's note. docs/transactions.md gives the encoding. No
 * state; any thread. */
#pragma once

#include "common/base/bytes.h"
#include "node/storage/store.h"

enum effect_kind {
    EFFECT_PUT,
    EFFECT_DELETE,
    EFFECT_PATCH,
    EFFECT_SET_INFO,
    EFFECT_CLEAR, /* of its key's tree; the key is empty */
};

struct effect {
    enum effect_kind kind;
    struct store_key key;
    struct item_info info; /* of a put or a set-info */
    size_t offset;         /* of a patch */
    struct slice bytes;    /* of a put or a patch */
};

/* True if the value that it leaves is within VALUE_SIZE_MAX. */
static inline bool effect_value_fits(const struct effect *effect)
{
    return effect->offset <= VALUE_SIZE_MAX &&
           effect->bytes.size <= VALUE_SIZE_MAX - effect->offset;
}

size_t effect_size(const struct effect *effect);
void effect_encode(const struct effect *effect, struct buffer *out);

/* False if the bytes are malformed or pass a limit. The effect borrows from them. */
bool effect_decode(struct reader *reader, struct effect *effect);

/* False if the store failed. A delete or a set-info of a missing key does nothing. Keeps the index
 * of deadlines in step. Not for a clear, which is clear_apply's. */
bool effect_apply(const struct effect *effect, struct store_worker *worker);

/* Users' keys as commands must see them, with deadlines enforced. A key past its deadline is
 * reported missing only once the head has logged its delete, so no other clock can bring it back.
 * The head logs that on the spot; a replica asks for the head's clock, and waits for the delete.
 *
 * Each call works in the call's transaction, writes no reply, and is false if it ended the call. */
#pragma once

#include "node/server/call.h"

struct finding {
    bool exists;
    struct item item;   /* zeros if it does not */
    struct slice value; /* the part that was asked for, until the next read */
};

/* Reads at most `limit` bytes of the value, from `offset` on. */
bool items_read(struct call *call, struct slice key, size_t offset, size_t limit,
                struct finding *finding);

static inline bool items_find(struct call *call, struct slice key, struct finding *finding)
{
    return items_read(call, key, 0, 0, finding);
}

static inline bool items_get(struct call *call, struct slice key, struct finding *finding)
{
    return items_read(call, key, 0, VALUE_SIZE_MAX, finding);
}

/* As txn_scan. */
bool items_scan(struct call *call, const struct store_range *range, store_visit_fn *visit,
                void *context);

/* The head's wall clock, fixed for the call. On a replica it is 0 until the head has answered,
 * which it has once a key with a deadline was found. */
uint64_t items_now_ms(struct call *call);

/* The value, or a null. */
static inline void items_reply(struct call *call, const struct finding *finding)
{
    if (finding->exists)
        resp_write_bulk(&call->reply, finding->value);
    else
        resp_write_null(&call->reply);
}

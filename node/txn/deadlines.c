#include "node/txn/deadlines.h"

#include "common/base/bytes.h"

#define TIME_SIZE sizeof(uint64_t)

_Static_assert(TIME_SIZE + KEY_SIZE_MAX <= STORE_KEY_SIZE_MAX, "the longest key can be indexed");

/* The time is big-endian, so that byte order is the order of time. */
static struct store_key encode(uint8_t *room, uint64_t expires_ms, struct slice key)
{
    store_u64(room, __builtin_bswap64(expires_ms));
    slice_copy(room + TIME_SIZE, key);
    return (struct store_key){TREE_DEADLINES, slice_of(room, TIME_SIZE + key.size)};
}

bool deadlines_move(struct store_worker *worker, struct slice key, uint64_t from_ms, uint64_t to_ms)
{
    INVARIANT(key.size <= KEY_SIZE_MAX);
    uint8_t room[TIME_SIZE + KEY_SIZE_MAX];
    if (from_ms && store_delete(worker, encode(room, from_ms, key)) == STORE_FAILED)
        return false;
    return !to_ms || store_put(worker, encode(room, to_ms, key), (struct item_info){0},
                               slice_of(NULL, 0)) != STORE_FAILED;
}

struct deadline_entry deadlines_decode(struct slice bytes)
{
    struct reader reader = reader_of(bytes);
    uint64_t expires_ms = __builtin_bswap64(read_u64(&reader));
    return (struct deadline_entry){expires_ms, reader.rest};
}

#include "node/storage/payload.h"

/* The first byte says which fields follow, in this order. */
enum {
    HAS_TYPE = 1,
    HAS_EXPIRY = 2,
    OVERFLOWS = 4,
};

#define INFO_BYTES_MAX (2 + sizeof(uint64_t))
#define OVERFLOW_BYTES ((1 + PAYLOAD_LINKS) * sizeof(uint32_t))

bool payload_must_overflow(size_t key_size, size_t value_size)
{
    return tree_entry_bytes(key_size, INFO_BYTES_MAX + value_size) > TREE_ENTRY_BYTES_MAX;
}

size_t payload_size(const struct payload *payload)
{
    const struct item_info *info = &payload->item.info;
    return 1 + (info->type ? sizeof info->type : 0) +
           (info->expires_ms ? sizeof info->expires_ms : 0) +
           (payload->overflows ? OVERFLOW_BYTES : payload->item.size);
}

void payload_encode(const struct payload *payload, uint8_t *to)
{
    const struct item_info *info = &payload->item.info;
    *to++ = (uint8_t)((info->type ? HAS_TYPE : 0) | (info->expires_ms ? HAS_EXPIRY : 0) |
                      (payload->overflows ? OVERFLOWS : 0));
    if (info->type)
        *to++ = info->type;
    if (info->expires_ms) {
        store_u64(to, info->expires_ms);
        to += sizeof info->expires_ms;
    }
    if (!payload->overflows) {
        slice_copy(to, slice_of(payload->value, payload->item.size));
        return;
    }
    store_u32(to, (uint32_t)payload->item.size);
    for (size_t i = 0; i < PAYLOAD_LINKS; i++)
        store_u32(to + (1 + i) * sizeof(uint32_t), payload->links[i]);
}

bool payload_decode(struct slice bytes, struct payload *payload)
{
    struct reader reader = reader_of(bytes);
    uint8_t flags = read_u8(&reader);
    if (flags > (HAS_TYPE | HAS_EXPIRY | OVERFLOWS))
        return false;
    payload->item.info.type = flags & HAS_TYPE ? read_u8(&reader) : 0;
    payload->item.info.expires_ms = flags & HAS_EXPIRY ? read_u64(&reader) : 0;
    payload->overflows = flags & OVERFLOWS;
    payload->value = reader.rest.data;
    payload->item.size = reader.rest.size;
    if (!payload->overflows)
        return !reader.failed;
    payload->item.size = read_u32(&reader);
    for (size_t i = 0; i < PAYLOAD_LINKS; i++)
        payload->links[i] = read_u32(&reader);
    return reader_done(&reader) && payload->item.size <= STORE_VALUE_SIZE_MAX;
}

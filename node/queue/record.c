#include "node/queue/record.h"

#include "common/base/checksum.h"

/* Header: checksum u64, LSN u64, view ID u64, body size u32, format u32. */
enum {
    RECORD_FORMAT = 1,
    CHECKSUM_SIZE = 8,
};

static uint64_t record_checksum(const uint8_t *at, size_t size, uint64_t cluster_id)
{
    /* XXH3 derives a new secret from a seed on every long input, so the cluster is mixed in after.
     */
    return checksum(slice_of(at + CHECKSUM_SIZE, size - CHECKSUM_SIZE), 0) ^ cluster_id;
}

void record_seal(uint8_t *at, uint64_t lsn, uint64_t view_id, size_t body_size, uint64_t cluster_id)
{
    size_t size = record_size(body_size);
    for (size_t i = RECORD_HEADER_SIZE + body_size; i < size; i++)
        at[i] = 0;
    store_u64(at + RECORD_LSN_OFFSET, lsn);
    store_u64(at + 16, view_id);
    store_u32(at + 24, (uint32_t)body_size);
    store_u32(at + 28, RECORD_FORMAT);
    store_u64(at, record_checksum(at, size, cluster_id));
}

enum record_check record_check(struct slice bytes, uint64_t lsn, uint64_t cluster_id,
                               size_t size_max, struct record *record)
{
    struct reader reader = reader_of(bytes);
    uint64_t stored_checksum = read_u64(&reader);
    record->lsn = read_u64(&reader);
    record->view_id = read_u64(&reader);
    size_t body_size = read_u32(&reader);
    uint32_t format = read_u32(&reader);
    record->size = record_size(body_size);
    if (reader.failed)
        return RECORD_PARTIAL;
    if (record->lsn != lsn || format != RECORD_FORMAT || record->size > size_max)
        return RECORD_INVALID;
    if (record->size > bytes.size)
        return RECORD_PARTIAL;
    record->body = read_bytes(&reader, body_size);
    return stored_checksum == record_checksum(bytes.data, record->size, cluster_id)
               ? RECORD_WHOLE
               : RECORD_INVALID;
}

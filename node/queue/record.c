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

struct record_run record_check_run(struct slice bytes, uint64_t lsn, uint64_t cluster_id,
                                   size_t record_size_max)
{
    for (size_t whole = 0;;) {
        struct slice rest = slice_of(bytes.data + whole, bytes.size - whole);
        struct reader header = reader_of(rest);
        uint64_t stored_checksum = read_u64(&header);
        uint64_t stored_lsn = read_u64(&header);
        read_u64(&header); /* the view ID */
        size_t size = record_size(read_u32(&header));
        uint32_t format = read_u32(&header);
        if (header.failed)
            return (struct record_run){whole, RECORD_HEADER_SIZE};
        if (stored_lsn != lsn + whole || format != RECORD_FORMAT || size > record_size_max)
            return (struct record_run){whole, 0};
        if (size > rest.size)
            return (struct record_run){whole, size};
        if (stored_checksum != record_checksum(rest.data, size, cluster_id))
            return (struct record_run){whole, 0};
        whole += size;
    }
}

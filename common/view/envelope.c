#include "common/view/envelope.h"

#include "common/base/checksum.h"

#define CHECKSUM_SIZE 8

size_t envelope_begin(const struct envelope *envelope, struct buffer *out)
{
    size_t start = out->size;
    append_u32(out, envelope->tag);
    append_u16(out, envelope->format);
    return start;
}

void envelope_end(struct buffer *out, size_t start)
{
    append_u64(out, checksum(slice_of(out->data + start, out->size - start), 0));
}

bool envelope_open(const struct envelope *envelope, struct slice record, struct reader *fields,
                   struct error *error)
{
    struct reader whole = reader_of(record);
    struct slice covered = read_bytes(&whole, record.size - CHECKSUM_SIZE);
    uint64_t stored_checksum = read_u64(&whole);
    *fields = reader_of(covered);
    uint32_t tag = read_u32(fields);
    uint16_t format = read_u16(fields);
    if (fields->failed || tag != envelope->tag || stored_checksum != checksum(covered, 0))
        return FAIL(error, ERROR_DAMAGED, "the %s in ZooKeeper is damaged, or is not Catena's",
                    envelope->name);
    if (format != envelope->format)
        return FAIL(
            error, ERROR_INCOMPATIBLE,
            "the %s in ZooKeeper has format %u, and this release reads format %u; upgrade it",
            envelope->name, format, envelope->format);
    return true;
}

bool envelope_close(const struct envelope *envelope, const struct reader *fields,
                    struct error *error)
{
    return reader_done(fields) ||
           FAIL(error, ERROR_DAMAGED, "the %s in ZooKeeper is malformed", envelope->name);
}

#include "node/queue/label.h"

#include "common/base/bytes.h"
#include "common/base/checksum.h"

/* A sector: magic, format u32, zero u32, sequence u64, the fields, zeros, and last a checksum. */
enum {
    SECTOR_SIZE = LABEL_SIZE / 2,
    CHECKSUM_OFFSET = SECTOR_SIZE - 8,
};

static bool decode_sector(const uint8_t *sector, const struct label_kind *kind, uint32_t *format,
                          struct label *label)
{
    struct slice covered = slice_of(sector, CHECKSUM_OFFSET);
    struct reader reader = reader_of(covered);
    struct slice magic = read_bytes(&reader, sizeof kind->magic);
    *format = read_u32(&reader);
    read_u32(&reader);
    label->sequence = read_u64(&reader);
    for (size_t i = 0; i < LABEL_FIELDS; i++)
        label->fields[i] = read_u64(&reader);
    return slice_equal(magic, slice_of(kind->magic, sizeof kind->magic)) &&
           load_u64(sector + CHECKSUM_OFFSET) == checksum(covered, 0);
}

bool label_read(struct file *file, const struct label_kind *kind, struct label *label,
                struct error *error)
{
    uint8_t sectors[LABEL_SIZE];
    if (!file_read(file, 0, sectors, sizeof sectors, error))
        return false;
    bool found = false;
    for (size_t offset = 0; offset < LABEL_SIZE; offset += SECTOR_SIZE) {
        struct label copy;
        uint32_t format;
        if (!decode_sector(sectors + offset, kind, &format, &copy))
            continue;
        if (format != kind->format)
            return FAIL(
                error, ERROR_INCOMPATIBLE,
                "%s/%s has format %u, and this release reads format %u; use a newer release",
                file->disk->path, kind->file_name, format, kind->format);
        if (!found || copy.sequence > label->sequence)
            *label = copy;
        found = true;
    }
    return found || FAIL(error, ERROR_DAMAGED, "both copies of the header of %s/%s are damaged",
                         file->disk->path, kind->file_name);
}

bool label_write(struct file *file, const struct label_kind *kind, struct label *label,
                 struct error *error)
{
    uint8_t sectors[LABEL_SIZE] = {0};
    memcpy(sectors, kind->magic, sizeof kind->magic);
    store_u32(sectors + 8, kind->format);
    store_u64(sectors + 16, ++label->sequence);
    for (size_t i = 0; i < LABEL_FIELDS; i++)
        store_u64(sectors + 24 + 8 * i, label->fields[i]);
    store_u64(sectors + CHECKSUM_OFFSET, checksum(slice_of(sectors, CHECKSUM_OFFSET), 0));
    memcpy(sectors + SECTOR_SIZE, sectors, SECTOR_SIZE);
    return file_write(file, 0, slice_of(sectors, sizeof sectors), error);
}

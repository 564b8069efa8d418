#include "node/storage/export_format.h"

#include "common/base/bytes.h"

#define MAGIC "CATENAEX"
#define NOTE_SIZE_MAX (UINT64_MAX / 2)

uint64_t export_pages_offset(const struct root *root)
{
    return EXPORT_HEADER_BYTES + root->note_size + root->page_limit * EXPORT_INDEX_ENTRY_BYTES +
           3 * EXPORT_SEAL_BYTES;
}

uint64_t export_size(const struct root *root)
{
    return export_pages_offset(root) + root->page_count * (EXPORT_PAGE_BYTES + EXPORT_SEAL_BYTES);
}

void export_append_header(struct buffer *out, const struct root *root)
{
    buffer_append(out, slice_of_text(MAGIC));
    append_u32(out, EXPORT_FORMAT);
    append_u32(out, root->page_limit);
    append_u32(out, root->page_count);
    append_u64(out, root->note_size);
    for (size_t tree = 0; tree < STORE_TREES; tree++)
        append_u64(out, root->items[tree]);
}

bool export_read_header(struct slice header, struct root *root, struct error *error)
{
    struct reader reader = reader_of(header);
    if (!slice_equal(read_bytes(&reader, strlen(MAGIC)), slice_of_text(MAGIC)))
        return FAIL(error, ERROR_DAMAGED, "this is not a copy of a Catena checkpoint");
    uint32_t format = read_u32(&reader);
    if (format > EXPORT_FORMAT)
        return FAIL(error, ERROR_INCOMPATIBLE,
                    "the copy of a checkpoint has format %u, and this release reads format %u; "
                    "use a newer release",
                    format, EXPORT_FORMAT);
    root->page_limit = read_u32(&reader);
    root->page_count = read_u32(&reader);
    root->note_size = read_u64(&reader);
    for (size_t tree = 0; tree < STORE_TREES; tree++)
        root->items[tree] = read_u64(&reader);
    if (reader.failed || format == 0 || root->page_limit > PAGE_IDS_MAX ||
        root->page_count > root->page_limit || root->note_size > NOTE_SIZE_MAX)
        return FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint has a damaged header");
    return true;
}

void export_seal(struct buffer *part, uint64_t *chain)
{
    *chain = checksum(buffer_slice(part), *chain);
    append_u64(part, *chain);
}

bool export_check_seal(struct slice sealed_part, uint64_t *chain, struct error *error)
{
    size_t size = sealed_part.size - EXPORT_SEAL_BYTES;
    *chain = checksum(slice_of(sealed_part.data, size), *chain);
    return load_u64(sealed_part.data + size) == *chain ||
           FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint fails its checksum");
}

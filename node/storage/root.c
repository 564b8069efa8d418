#include "node/storage/root.h"

#include "common/base/bytes.h"

/* Every later format keeps the magic, the format number and the checksum where they are. */
#define MAGIC "CATENAPG"
#define MAGIC_BYTES (sizeof MAGIC - 1)
#define CHECKSUM_AT (ROOT_BYTES - sizeof(uint64_t))

struct copy {
    uint32_t format; /* 0 without the magic */
    bool intact;
    struct root root;
    struct error read_error;
};

static void append_place(struct buffer *out, struct place place)
{
    append_u32(out, place.block);
    append_u64(out, place.checksum);
}

static struct place read_place(struct reader *reader)
{
    uint32_t block = read_u32(reader);
    return (struct place){block, read_u64(reader)};
}

static void encode(const struct root *root, uint8_t *page)
{
    struct buffer out = {0};
    buffer_append(&out, slice_of_text(MAGIC));
    append_u32(&out, ROOT_FORMAT);
    append_u64(&out, root->generation);
    append_u32(&out, root->page_limit);
    append_u32(&out, root->page_count);
    append_place(&out, root->table);
    append_place(&out, root->note);
    append_u64(&out, root->note_size);
    for (size_t tree = 0; tree < STORE_TREES; tree++)
        append_u64(&out, root->items[tree]);
    memset(page, 0, PAGE_BYTES);
    slice_copy(page, buffer_slice(&out));
    store_u64(page + CHECKSUM_AT, checksum(slice_of(page, CHECKSUM_AT), 0));
    buffer_free(&out);
}

static void read_copy(struct page_file *file, unsigned index, struct copy *copy)
{
    uint8_t bytes[ROOT_BYTES];
    *copy = (struct copy){0};
    if (!file_read(file->buffered, index * PAGE_BYTES, bytes, sizeof bytes, &copy->read_error))
        return;
    struct reader reader = reader_of(slice_of(bytes, sizeof bytes));
    if (!slice_equal(read_bytes(&reader, MAGIC_BYTES), slice_of_text(MAGIC)))
        return;
    copy->format = read_u32(&reader);
    copy->intact = copy->format > 0 &&
                   load_u64(bytes + CHECKSUM_AT) == checksum(slice_of(bytes, CHECKSUM_AT), 0);
    struct root *root = &copy->root;
    root->generation = read_u64(&reader);
    root->page_limit = read_u32(&reader);
    root->page_count = read_u32(&reader);
    root->table = read_place(&reader);
    root->note = read_place(&reader);
    root->note_size = read_u64(&reader);
    for (size_t tree = 0; tree < STORE_TREES; tree++)
        root->items[tree] = read_u64(&reader);
}

/* A high format number in one damaged copy is just damage. */
static bool is_newer(const struct copy *copy, const struct copy *other)
{
    return copy->format > ROOT_FORMAT && (copy->intact || other->format == copy->format);
}

bool root_read(struct page_file *file, struct root *root, struct root_copies *copies,
               struct error *error)
{
    struct copy found[ROOT_COPIES];
    for (unsigned i = 0; i < ROOT_COPIES; i++)
        read_copy(file, i, &found[i]);
    for (unsigned i = 0; i < ROOT_COPIES; i++) {
        /* A copy that cannot be read now may be the newer one, and be read next time. */
        if (found[i].read_error.kind == ERROR_IO) {
            *error = found[i].read_error;
            return false;
        }
        if (is_newer(&found[i], &found[!i]))
            return FAIL(
                error, ERROR_INCOMPATIBLE,
                "%s/%s has format %u, and this release reads format %u; use a newer release",
                file->disk->path, file->name, found[i].format, ROOT_FORMAT);
    }
    unsigned chosen = !found[0].intact ||
                      (found[1].intact && found[1].root.generation > found[0].root.generation);
    if (!found[chosen].intact)
        return page_file_damaged(file, "no whole root among its copies:", ROOT_COPIES, error);
    *root = found[chosen].root;
    *copies = (struct root_copies){chosen, !found[!chosen].intact};
    return true;
}

bool root_write(struct page_file *file, const struct root *root, unsigned first,
                struct error *error)
{
    _Alignas(FILE_ALIGNMENT) uint8_t page[PAGE_BYTES];
    encode(root, page);
    return file_sync(file->buffered, error) &&
           page_file_write(file, first, page, 1, false, error) &&
           file_sync(file->buffered, error) &&
           page_file_write(file, !first, page, 1, false, error) && file_sync(file->buffered, error);
}

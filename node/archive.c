#include "node/archive.h"

#include <inttypes.h>

#include "common/base/checksum.h"
#include "node/txn/deadlines.h"
#include "node/txn/effects.h"
#include "node/txn/note.h"

#define MAGIC "CATENABK"
#define MAGIC_SIZE 8
#define CHECKED_SIZE (ARCHIVE_HEADER_SIZE - sizeof(uint64_t))

void archive_append_header(const struct archive_header *header, struct buffer *out)
{
    size_t start = out->size;
    buffer_append(out, slice_of_text(MAGIC));
    append_u32(out, ARCHIVE_FORMAT);
    append_u64(out, header->cluster_id);
    append_u64(out, header->taken_ms);
    append_u64(out, header->export_size);
    append_u64(out, checksum(slice_of(out->data + start, CHECKED_SIZE), 0));
}

bool archive_is_recognised(struct file *file)
{
    uint8_t bytes[MAGIC_SIZE];
    struct error ignored;
    return file_read(file, 0, bytes, sizeof bytes, &ignored) &&
           slice_equal(slice_of(bytes, sizeof bytes), slice_of_text(MAGIC));
}

static bool fail_damaged(const struct export_file *export, const char *what, struct error *error)
{
    return FAIL(error, ERROR_DAMAGED, "%s/%s is damaged (%s); use another copy",
                export->file->disk->path, export->name, what);
}

static bool read_header(struct archive *archive, struct error *error)
{
    struct export_file *export = &archive->export;
    const char *path = export->file->disk->path;
    uint8_t bytes[ARCHIVE_HEADER_SIZE];
    uint64_t size;
    if (!archive_is_recognised(export->file))
        return FAIL(error, ERROR_DAMAGED, "%s/%s is not a Catena backup", path, export->name);
    if (!file_size(export->file, &size, error))
        return false;
    if (size < sizeof bytes)
        return fail_damaged(export, "it is cut short", error);
    if (!file_read(export->file, 0, bytes, sizeof bytes, error))
        return false;

    struct reader reader = reader_of(slice_of(bytes + MAGIC_SIZE, sizeof bytes - MAGIC_SIZE));
    uint32_t format = read_u32(&reader);
    if (format > ARCHIVE_FORMAT)
        return FAIL(error, ERROR_INCOMPATIBLE,
                    "%s/%s has format %u, and this release reads format %d; use a newer release",
                    path, export->name, format, ARCHIVE_FORMAT);
    archive->header.cluster_id = read_u64(&reader);
    archive->header.taken_ms = read_u64(&reader);
    archive->header.export_size = read_u64(&reader);
    if (format == 0 || read_u64(&reader) != checksum(slice_of(bytes, CHECKED_SIZE), 0))
        return fail_damaged(export, "its header fails its checksum", error);

    export->offset = ARCHIVE_HEADER_SIZE;
    export->size = archive->header.export_size;
    uint64_t found = excess(size, ARCHIVE_HEADER_SIZE);
    return found == export->size ||
           FAIL(error, ERROR_DAMAGED,
                "%s/%s %s: it has %" PRIu64 " bytes of data, and should have %" PRIu64, path,
                export->name, found < export->size ? "is cut short" : "goes on past its end", found,
                export->size);
}

/* The store allows more than the engine does. */
static bool check_item(void *context, struct store_key key, const struct item *item,
                       struct slice value)
{
    (void)value;
    bool *items_fit = context;
    struct slice user_key =
        key.tree == TREE_DEADLINES ? deadlines_decode(key.bytes).key : key.bytes;
    bool has_user_key = key.tree == TREE_USER || key.tree == TREE_DEADLINES;
    *items_fit = item->size <= VALUE_SIZE_MAX && (!has_user_key || user_key.size <= KEY_SIZE_MAX);
    return *items_fit;
}

static bool check_note(struct archive *archive, struct slice bytes, struct error *error)
{
    struct note note;
    if (!note_decode(bytes, &note, error))
        return error->kind == ERROR_DAMAGED && fail_damaged(&archive->export, error->text, error);
    archive->lsn = note.lsn;
    for (struct reader reader = reader_of(note.undo); reader.rest.size;) {
        struct effect effect;
        if (!effect_decode(&reader, &effect) || effect.kind == EFFECT_CLEAR ||
            effect.key.tree == TREE_DEADLINES)
            return fail_damaged(&archive->export, "its note holds a malformed effect", error);
    }
    return true;
}

bool archive_verify(struct archive *archive, struct disk *disk, const char *name,
                    const struct meter *meter, struct error *error)
{
    struct export_file *export = &archive->export;
    struct buffer note = {0};
    bool items_fit = true;
    *archive = (struct archive){.export = {.name = name, .meter = meter}};
    export->file = disk_open(disk, name, FILE_READ_ONLY, error);
    bool sound = export->file && read_header(archive, error) &&
                 export_file_check(export, check_item, &items_fit, &note, &archive->seal, error) &&
                 (items_fit || fail_damaged(export, "a key or value is over the limit", error)) &&
                 check_note(archive, buffer_slice(&note), error);
    buffer_free(&note);
    if (!sound)
        archive_close(archive);
    return sound;
}

void archive_close(struct archive *archive)
{
    file_close(archive->export.file);
    archive->export.file = NULL;
}

#include "node/storage/export_file.h"

#include "common/base/bytes.h"
#include "node/storage/export_format.h"
#include "node/storage/export_parser.h"
#include "node/storage/snapshot.h"
#include "node/storage/walk.h"

#define CHUNK_SIZE MIB

typedef bool chunk_fn(void *context, struct slice bytes, struct error *error);

/* `seal` becomes the last bytes that `take` was given. */
static bool read_through(const struct export_file *export, const char *stage, chunk_fn *take,
                         void *context, uint64_t *seal, struct error *error)
{
    struct buffer chunk = {0};
    bool working = true;
    for (uint64_t done = 0; working && done < export->size;) {
        /* The short chunk goes first, so that the last one holds all of the seal. */
        size_t size = (export->size - done - 1) % CHUNK_SIZE + 1;
        uint8_t *bytes = buffer_reserve(&chunk, size);
        working = file_read(export->file, export->offset + done, bytes, size, error) &&
                  take(context, slice_of(bytes, size), error);
        if (working && size >= EXPORT_SEAL_BYTES)
            *seal = load_u64(bytes + size - EXPORT_SEAL_BYTES);
        done += size;
        meter_report(export->meter, stage, done, export->size);
    }
    buffer_free(&chunk);
    return working;
}

/* --- Checking --- */

/* Sizes that the file cannot hold are refused before anything is gathered for them. */
static bool check_header(const struct export_file *export, struct error *error)
{
    uint8_t bytes[EXPORT_HEADER_BYTES];
    struct root header;
    return file_read(export->file, export->offset, bytes, sizeof bytes, error) &&
           export_read_header(slice_of(bytes, sizeof bytes), &header, error) &&
           (export_size(&header) == export->size ||
            FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint is not of the size it claims"));
}

static bool feed_parser(void *parser, struct slice bytes, struct error *error)
{
    return export_parser_feed(parser, bytes, error);
}

/* The pages lie evenly spaced, so they can pass for blocks 1, 2, ... of a page file. */
static bool place_page(void *context, uint32_t page, const uint8_t *bytes, uint64_t checksum,
                       struct error *error)
{
    (void)bytes, (void)error;
    struct page_table *table = context;
    page_table_set(table, page, (struct place){table->page_count + 1, checksum});
    return true;
}

static bool walk_in_place(const struct export_file *export, const struct manifest *manifest,
                          store_visit_fn *visit, void *context, struct error *error)
{
    struct page_file pages;
    page_file_init(&pages, export->file->disk, export->name);
    pages.buffered = export->file;
    pages.stride = EXPORT_PAGE_BYTES + EXPORT_SEAL_BYTES;
    pages.origin =
        export->offset + export_pages_offset(&manifest->root) + sizeof(uint32_t) - pages.stride;
    pages.remedy = "use another copy";
    bool sound = walk_all(&pages, manifest, visit, context, export->meter, error);
    pages.buffered = NULL;
    page_file_destroy(&pages);
    return sound;
}

bool export_file_check(const struct export_file *export, store_visit_fn *visit, void *context,
                       struct buffer *note, uint64_t *seal, struct error *error)
{
    struct manifest manifest = {0};
    struct export_parser parser = {.take_page = place_page, .context = &manifest.table};
    bool sound =
        check_header(export, error) &&
        read_through(export, "checking the checksums", feed_parser, &parser, seal, error) &&
        export_parser_finish(&parser, error);
    if (!sound && error->kind == ERROR_DAMAGED)
        error_format(error, ERROR_DAMAGED, "%s/%s is damaged (%s); use another copy",
                     export->file->disk->path, export->name, error->text);
    manifest.root = parser.header;
    *note = parser.note;
    parser.note = (struct buffer){0};
    export_parser_destroy(&parser);
    sound = sound && walk_in_place(export, &manifest, visit, context, error);
    manifest_destroy(&manifest);
    return sound;
}

/* --- Installing --- */

static bool feed_import(void *import, struct slice bytes, struct error *error)
{
    return import_write(import, bytes, error);
}

bool export_file_install(const struct export_file *export, uint64_t seal, struct disk *disk,
                         struct error *error)
{
    uint64_t found = 0;
    struct import *import = import_begin(disk, error);
    bool installed =
        import && read_through(export, "writing the pages", feed_import, import, &found, error) &&
        (found == seal ||
         FAIL(error, ERROR_DAMAGED, "%s changed while it was being read", export->name)) &&
        import_finish(import, error) && import_install(import, NULL, error);
    import_free(import);
    return installed;
}

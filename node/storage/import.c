/* The import of snapshot.h: it cuts an export into its parts, and gives the pages to a builder. */
#include <stdlib.h>

#include "common/base/bytes.h"
#include "node/storage/builder.h"
#include "node/storage/export_format.h"
#include "node/storage/snapshot.h"
#include "node/storage/store_inside.h"

enum stage {
    STAGE_HEADER,
    STAGE_NOTE,
    STAGE_PAGES,
};

struct import {
    struct builder *builder;
    struct error error; /* the first; every later call repeats it */
    enum stage stage;
    struct buffer part;
    uint64_t chain;
    struct root header;
    struct buffer note;
    uint32_t page_count;
    uint32_t last_page;
};

struct import *import_begin(struct disk *disk, struct error *error)
{
    struct builder *builder = builder_new(disk, BUILDER_IMPORT_NAME, error);
    if (!builder)
        return NULL;
    struct import *import = allocate(sizeof *import);
    import->builder = builder;
    return import;
}

void import_free(struct import *import)
{
    if (!import)
        return;
    builder_free(import->builder);
    buffer_free(&import->part);
    buffer_free(&import->note);
    free(import);
}

static bool has_everything(const struct import *import)
{
    return import->stage == STAGE_PAGES && import->page_count == import->header.page_count;
}

static uint64_t part_size(const struct import *import)
{
    if (import->stage == STAGE_HEADER)
        return EXPORT_HEADER_BYTES;
    return import->stage == STAGE_NOTE ? import->header.note_size : EXPORT_PAGE_BYTES;
}

static bool take_page(struct import *import, struct error *error)
{
    uint32_t page = load_u32(import->part.data);
    if (page <= import->last_page || page >= import->header.page_limit)
        return FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint has page %u out of place",
                    page);
    import->last_page = page;
    import->page_count++;
    return builder_add_page(import->builder, page, import->part.data + sizeof page, error);
}

/* The header is read before its checksum, which a newer format may keep elsewhere. */
static bool take_part(struct import *import, struct error *error)
{
    struct slice part = buffer_slice(&import->part);
    if (import->stage == STAGE_HEADER && !export_read_header(part, &import->header, error))
        return false;
    if (!export_check_seal(part, &import->chain, error))
        return false;
    if (import->stage == STAGE_PAGES)
        return take_page(import, error);
    if (import->stage == STAGE_NOTE)
        buffer_append(&import->note, slice_of(part.data, import->header.note_size));
    import->stage = import->stage == STAGE_HEADER ? STAGE_NOTE : STAGE_PAGES;
    return true;
}

static bool take_bytes(struct import *import, struct slice bytes, struct error *error)
{
    struct reader reader = reader_of(bytes);
    while (reader.rest.size) {
        if (has_everything(import))
            return FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint goes on past its end");
        uint64_t missing = part_size(import) + EXPORT_SEAL_BYTES - import->part.size;
        struct slice piece = read_bytes(&reader, min_u64(missing, reader.rest.size));
        buffer_append(&import->part, piece);
        if (piece.size < missing)
            break;
        if (!take_part(import, error))
            return false;
        import->part.size = 0;
    }
    return true;
}

static bool report(const struct import *import, struct error *error)
{
    if (import->error.kind != ERROR_NONE)
        *error = import->error;
    return import->error.kind == ERROR_NONE;
}

bool import_write(struct import *import, struct slice bytes, struct error *error)
{
    if (import->error.kind == ERROR_NONE)
        take_bytes(import, bytes, &import->error);
    return report(import, error);
}

bool import_finish(struct import *import, struct error *error)
{
    if (!report(import, error))
        return false;
    if (has_everything(import))
        builder_finish(import->builder, import->header.items, buffer_slice(&import->note),
                       &import->error);
    else
        error_format(&import->error, ERROR_DAMAGED, "the copy of a checkpoint is cut short");
    return report(import, error);
}

bool import_install(struct import *import, struct store *store, struct error *error)
{
    if (builder_install(import->builder, error))
        return !store || store_reopen(store, error);
    /* The store's open file may have lost its name, so it must not publish again. */
    if (store)
        failure_record(&store_pager(store)->failure, error);
    return false;
}

/* The import of snapshot.h: it gives the pages of an export to a builder. */
#include <stdlib.h>

#include "node/storage/builder.h"
#include "node/storage/export_parser.h"
#include "node/storage/snapshot.h"
#include "node/storage/store_inside.h"

struct import {
    struct builder *builder;
    struct export_parser parser;
    struct error error; /* the first; every later call repeats it */
};

static bool add_page(void *builder, uint32_t page, const uint8_t *bytes, uint64_t checksum,
                     struct error *error)
{
    (void)checksum;
    return builder_add_page(builder, page, bytes, error);
}

struct import *import_begin(struct disk *disk, struct error *error)
{
    struct builder *builder = builder_new(disk, BUILDER_IMPORT_NAME, error);
    if (!builder)
        return NULL;
    struct import *import = allocate(sizeof *import);
    import->builder = builder;
    import->parser = (struct export_parser){.take_page = add_page, .context = builder};
    return import;
}

void import_free(struct import *import)
{
    if (!import)
        return;
    builder_free(import->builder);
    export_parser_destroy(&import->parser);
    free(import);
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
        export_parser_feed(&import->parser, bytes, &import->error);
    return report(import, error);
}

bool import_finish(struct import *import, struct error *error)
{
    if (!report(import, error))
        return false;
    const struct export_parser *parser = &import->parser;
    if (export_parser_finish(parser, &import->error))
        builder_finish(import->builder, parser->header.items, buffer_slice(&parser->note),
                       &import->error);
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

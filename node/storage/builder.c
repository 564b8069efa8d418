#include "node/storage/builder.h"

#include <stdlib.h>

#include "node/storage/manifest.h"
#include "node/storage/space.h"

#define RUN_PAGES 32
#define SYNC_BLOCKS 4096 /* so that the last sync is short, however large the file */

struct builder {
    struct page_file file;
    struct page_writer writer;
    struct manifest manifest;
    uint32_t next_block;
    bool finished;
    bool installed;
};

struct builder *builder_new(struct disk *disk, const char *name, struct error *error)
{
    struct builder *builder = allocate(sizeof *builder);
    page_file_init(&builder->file, disk, name);
    page_writer_init(&builder->writer, &builder->file, RUN_PAGES);
    builder->next_block = ROOT_COPIES;
    if (page_file_open(&builder->file, FILE_CREATE, error))
        return builder;
    builder_free(builder);
    return NULL;
}

void builder_free(struct builder *builder)
{
    if (!builder)
        return;
    /* If this fails, the next store_open removes the file. */
    struct error ignored;
    if (!builder->installed)
        disk_remove(builder->file.disk, builder->file.name, &ignored);
    manifest_destroy(&builder->manifest);
    page_writer_destroy(&builder->writer);
    page_file_destroy(&builder->file);
    free(builder);
}

bool builder_add_page(struct builder *builder, uint32_t page, const uint8_t *bytes,
                      struct error *error)
{
    struct place place;
    memcpy(page_writer_page(&builder->writer), bytes, PAGE_BYTES);
    if (!page_writer_add(&builder->writer, builder->next_block++, page_identity(0, page), &place,
                         error))
        return false;
    uint32_t earlier_block = page_table_set(&builder->manifest.table, page, place);
    INVARIANT(earlier_block == NO_BLOCK);
    return builder->next_block % SYNC_BLOCKS != 0 || file_sync(builder->file.buffered, error);
}

bool builder_finish(struct builder *builder, const uint64_t *items, struct slice note,
                    struct error *error)
{
    const struct page_table *table = &builder->manifest.table;
    size_t needed = page_table_blocks_needed(page_table_limit(table), table->page_count) +
                    manifest_note_blocks(note.size);
    struct block_exchange exchange = {.writer = &builder->writer};
    while (exchange.supply.count < needed)
        *block_list_extend(&exchange.supply, 1) = builder->next_block++;
    uint64_t blocks = max_u64((uint64_t)builder->next_block + 2 * SPACE_RESERVE_MIN,
                              page_table_file_blocks_min(page_table_limit(table)));
    struct root root;
    builder->finished = file_resize(builder->file.buffered, blocks * PAGE_BYTES, error) &&
                        manifest_write(&builder->manifest, &exchange, items, note, &root, error);
    block_exchange_destroy(&exchange);
    return builder->finished;
}

bool builder_install(struct builder *builder, struct error *error)
{
    INVARIANT(builder->finished && !builder->installed);
    struct disk *disk = builder->file.disk;
    builder->installed = disk_rename(disk, builder->file.name, PAGE_FILE_NAME, error);
    return builder->installed && disk_sync_names(disk, error);
}

#include "node/storage/manifest.h"

#include <stdlib.h>

#include "common/base/bytes.h"

/* A note is a chain of pages, each opening with the place of the next. */
#define NEXT_CHECKSUM_AT 8
#define NOTE_AT 16
#define NOTE_PAGE_BYTES (PAGE_BYTES - NOTE_AT)

void manifest_destroy(struct manifest *manifest)
{
    page_table_destroy(&manifest->table);
    buffer_free(&manifest->note);
    free(manifest->note_blocks.blocks);
    *manifest = (struct manifest){0};
}

size_t manifest_note_blocks(uint64_t note_size)
{
    return round_up(note_size, NOTE_PAGE_BYTES) / NOTE_PAGE_BYTES;
}

static struct place next_note_place(const uint8_t *page)
{
    return (struct place){load_u32(page), load_u64(page + NEXT_CHECKSUM_AT)};
}

static bool load_note(struct manifest *manifest, struct page_file *file, struct error *error)
{
    uint8_t page[PAGE_BYTES];
    struct place place = manifest->root.note;
    for (size_t number = 0; manifest->note.size < manifest->root.note_size; number++) {
        if (!page_file_read(file, place, page_identity(NOTE_LEVEL, number), page, error))
            return false;
        *block_list_extend(&manifest->note_blocks, 1) = place.block;
        size_t size = min_u64(NOTE_PAGE_BYTES, manifest->root.note_size - manifest->note.size);
        buffer_append(&manifest->note, slice_of(page + NOTE_AT, size));
        place = next_note_place(page);
    }
    return true;
}

bool manifest_check_note(const struct manifest *manifest, struct page_file *file,
                         struct error *error)
{
    _Alignas(FILE_ALIGNMENT) uint8_t page[PAGE_BYTES];
    struct place place = manifest->root.note;
    for (size_t number = 0; number < manifest->note_blocks.count; number++) {
        if (!page_file_read_medium(file, place, page_identity(NOTE_LEVEL, number), page, error))
            return false;
        place = next_note_place(page);
    }
    return true;
}

static bool write_note(struct manifest *manifest, struct block_exchange *exchange,
                       struct slice note, struct place *first, struct error *error)
{
    while (manifest->note_blocks.count)
        *block_list_extend(&exchange->replaced, 1) =
            manifest->note_blocks.blocks[--manifest->note_blocks.count];
    *first = (struct place){0};
    for (size_t number = manifest_note_blocks(note.size); number-- > 0;) {
        uint8_t *page = memset(page_writer_page(exchange->writer), 0, PAGE_BYTES);
        size_t offset = number * NOTE_PAGE_BYTES;
        store_u32(page, first->block);
        store_u64(page + NEXT_CHECKSUM_AT, first->checksum);
        memcpy(page + NOTE_AT, note.data + offset, min_u64(NOTE_PAGE_BYTES, note.size - offset));
        if (!block_exchange_add(exchange, page_identity(NOTE_LEVEL, number), first, error))
            return false;
        *block_list_extend(&manifest->note_blocks, 1) = first->block;
    }
    return true;
}

bool manifest_load(struct manifest *manifest, struct page_file *file, struct error *error)
{
    const struct root *root = &manifest->root;
    uint64_t blocks;
    if (!page_file_blocks(file, &blocks, error))
        return false;
    if (blocks < page_table_file_blocks_min(root->page_limit) ||
        blocks < root->note_size / NOTE_PAGE_BYTES)
        return page_file_damaged(file, "its root claims too much for a length in blocks of", blocks,
                                 error);
    if (!page_table_load(&manifest->table, file, root->page_limit, root->table, error))
        return false;
    if (manifest->table.page_count != root->page_count ||
        page_table_get(&manifest->table, NO_PAGE).block != NO_BLOCK)
        return page_file_damaged(file, "the page table disagrees with a page count of",
                                 root->page_count, error);
    return load_note(manifest, file, error);
}

static bool claim(struct free_set *blocks, uint32_t block, struct page_file *file,
                  struct error *error)
{
    return free_set_claim(blocks, block) ||
           page_file_damaged(file, "a missing or twice-used block,", block, error);
}

bool manifest_find_free_blocks(const struct manifest *manifest, struct page_file *file,
                               struct free_set *blocks, struct error *error)
{
    uint64_t count;
    if (!page_file_blocks(file, &count, error))
        return false;
    free_set_resize(blocks, count);
    for (uint32_t copy = 0; copy < ROOT_COPIES; copy++)
        if (!claim(blocks, copy, file, error))
            return false;
    for (size_t i = 0; i < manifest->note_blocks.count; i++)
        if (!claim(blocks, manifest->note_blocks.blocks[i], file, error))
            return false;
    for (unsigned level = 0; level <= manifest->table.top; level++) {
        const struct table_level *places = &manifest->table.levels[level];
        for (size_t i = 0; i < places->count; i++)
            if (places->entries[i].block != NO_BLOCK &&
                !claim(blocks, places->entries[i].block, file, error))
                return false;
    }
    return true;
}

bool manifest_write(struct manifest *manifest, struct block_exchange *exchange,
                    const uint64_t *items, struct slice note, struct root *root,
                    struct error *error)
{
    *root = (struct root){
        .generation = manifest->root.generation + 1,
        .page_limit = page_table_limit(&manifest->table),
        .page_count = manifest->table.page_count,
        .note_size = note.size,
    };
    memcpy(root->items, items, sizeof root->items);
    return page_table_write(&manifest->table, exchange, &root->table, error) &&
           write_note(manifest, exchange, note, &root->note, error) &&
           page_writer_drain(exchange->writer, error) &&
           root_write(exchange->writer->file, root, 0, error);
}

#include "node/storage/page_table.h"

#include <stdlib.h>

#include "common/base/bytes.h"

#define ENTRY_BYTES (PAGE_BYTES / TABLE_FANOUT)
#define ENTRY_CHECKSUM_AT 8
#define IDS_OF_ANY_FILE ((uint64_t)1 << 20)
#define IDS_PER_BLOCK 4096

bool block_exchange_add(struct block_exchange *exchange, uint64_t identity, struct place *place,
                        struct error *error)
{
    INVARIANT(exchange->supply_used < exchange->supply.count);
    uint32_t block = exchange->supply.blocks[exchange->supply_used++];
    return page_writer_add(exchange->writer, block, identity, place, error);
}

void block_exchange_destroy(struct block_exchange *exchange)
{
    free(exchange->supply.blocks);
    free(exchange->replaced.blocks);
}

static size_t parents_of(size_t count)
{
    return round_up(count, TABLE_FANOUT) / TABLE_FANOUT;
}

static struct place place_of(const struct table_entry *entry)
{
    return (struct place){entry->block, entry->checksum};
}

static struct table_entry entry_of(struct place place)
{
    return (struct table_entry){.checksum = place.checksum, .block = place.block};
}

static void grow(struct page_table *table, size_t count)
{
    unsigned old_top = table->top;
    for (table->top = 0;; table->top++, count = parents_of(count)) {
        struct table_level *level = &table->levels[table->top];
        level->entries =
            array_reach(level->entries, &level->capacity, count, sizeof *level->entries);
        level->count = count;
        /* A new level must take in the old top. */
        if (table->top > old_top)
            level->entries[0].stale = true;
        if (table->top > 0 && count == 1)
            return;
    }
}

void page_table_destroy(struct page_table *table)
{
    for (size_t level = 0; level < TABLE_LEVELS_MAX; level++)
        free(table->levels[level].entries);
    *table = (struct page_table){0};
}

/* The entries that table page `number` of `level` holds. */
static struct table_entry *children_of(struct page_table *table, unsigned level, size_t number,
                                       size_t *count)
{
    struct table_level *below = &table->levels[level - 1];
    *count = min_u64(TABLE_FANOUT, below->count - number * TABLE_FANOUT);
    return below->entries + number * TABLE_FANOUT;
}

static bool load_page(struct page_table *table, struct page_file *file, unsigned level,
                      size_t number, struct error *error)
{
    uint8_t page[PAGE_BYTES];
    struct table_entry *entry = &table->levels[level].entries[number];
    entry->stale = false;
    if (entry->block == NO_BLOCK)
        return true;
    if (!page_file_read(file, place_of(entry), page_identity(level, number), page, error))
        return false;
    size_t count;
    struct table_entry *children = children_of(table, level, number, &count);
    for (size_t i = 0; i < count; i++) {
        children[i].block = load_u32(page + i * ENTRY_BYTES);
        children[i].checksum = load_u64(page + i * ENTRY_BYTES + ENTRY_CHECKSUM_AT);
        table->page_count += level == 1 && children[i].block != NO_BLOCK;
    }
    return true;
}

uint64_t page_table_file_blocks_min(uint64_t page_limit)
{
    return excess(page_limit, IDS_OF_ANY_FILE) / IDS_PER_BLOCK;
}

bool page_table_load(struct page_table *table, struct page_file *file, uint32_t page_limit,
                     struct place top, struct error *error)
{
    if (page_limit > PAGE_IDS_MAX)
        return page_file_damaged(file, "a page limit of", page_limit, error);
    if (page_limit == 0)
        return true;
    grow(table, page_limit);
    table->levels[table->top].entries[0] = entry_of(top);
    for (unsigned level = table->top; level > 0; level--)
        for (size_t number = 0; number < table->levels[level].count; number++)
            if (!load_page(table, file, level, number, error))
                return false;
    return true;
}

struct place page_table_get(const struct page_table *table, uint32_t page)
{
    const struct table_level *pages = &table->levels[0];
    return page < pages->count ? place_of(&pages->entries[page]) : (struct place){0};
}

uint32_t page_table_set(struct page_table *table, uint32_t page, struct place place)
{
    INVARIANT(page != NO_PAGE && page < PAGE_IDS_MAX);
    uint32_t old = page_table_get(table, page).block;
    if (old == NO_BLOCK && place.block == NO_BLOCK)
        return NO_BLOCK;
    if (page >= page_table_limit(table))
        grow(table, (size_t)page + 1);
    table->levels[0].entries[page] = entry_of(place);
    table->levels[1].entries[page / TABLE_FANOUT].stale = true;
    table->page_count += place.block != NO_BLOCK;
    table->page_count -= old != NO_BLOCK;
    return old;
}

size_t page_table_mark_from(struct page_table *table, uint64_t block)
{
    size_t marked = 0;
    for (unsigned level = 1; level <= table->top; level++) {
        for (size_t number = 0; number < table->levels[level].count; number++) {
            struct table_entry *entry = &table->levels[level].entries[number];
            entry->stale |= entry->block >= block;
            marked += entry->block >= block;
        }
    }
    return marked;
}

size_t page_table_blocks_needed(uint64_t page_limit, uint64_t changes)
{
    size_t blocks = 0;
    size_t count = page_limit;
    do {
        count = parents_of(count);
        blocks += min_u64(count, changes + 1);
    } while (count > 1);
    return blocks;
}

/* A table page with nothing below it takes no block. */
static bool write_page(struct page_table *table, struct block_exchange *exchange, unsigned level,
                       size_t number, struct error *error)
{
    size_t count;
    const struct table_entry *children = children_of(table, level, number, &count);
    uint8_t *page = memset(page_writer_page(exchange->writer), 0, PAGE_BYTES);
    bool needed = false;
    for (size_t i = 0; i < count; i++) {
        store_u32(page + i * ENTRY_BYTES, children[i].block);
        store_u64(page + i * ENTRY_BYTES + ENTRY_CHECKSUM_AT, children[i].checksum);
        needed |= children[i].block != NO_BLOCK;
    }
    struct place place = {0};
    if (needed && !block_exchange_add(exchange, page_identity(level, number), &place, error))
        return false;

    struct table_entry *entry = &table->levels[level].entries[number];
    if (entry->block != NO_BLOCK)
        *block_list_extend(&exchange->replaced, 1) = entry->block;
    *entry = entry_of(place);
    if (level < table->top)
        table->levels[level + 1].entries[number / TABLE_FANOUT].stale = true;
    return true;
}

bool page_table_write(struct page_table *table, struct block_exchange *exchange, struct place *top,
                      struct error *error)
{
    for (unsigned level = 1; level <= table->top; level++)
        for (size_t number = 0; number < table->levels[level].count; number++)
            if (table->levels[level].entries[number].stale &&
                !write_page(table, exchange, level, number, error))
                return false;
    *top = table->top ? place_of(&table->levels[table->top].entries[0]) : (struct place){0};
    return true;
}

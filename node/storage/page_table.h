/* The place of each page of a checkpoint. In the file it is a tree of table pages, each holding the
 * places of the level below, so a change rewrites only its own path. A zeroed struct is an empty
 * table. One thread changes it; page_table_get may run beside page_table_write. */
#pragma once

#include "node/storage/array.h"
#include "node/storage/page_file.h"

#define TABLE_FANOUT 512
#define TABLE_LEVELS_MAX 5

struct table_entry {
    uint64_t checksum;
    uint32_t block;
    bool stale; /* of a table page: something below it has changed */
};

struct table_level {
    struct table_entry *entries;
    size_t count;
    size_t capacity;
};

struct page_table {
    struct table_level levels[TABLE_LEVELS_MAX]; /* 0 is the trees' pages, by id */
    unsigned top;                                /* the level that is a single table page */
    uint32_t page_count;
};

/* Where a new checkpoint's table and note go. */
struct block_exchange {
    struct page_writer *writer;
    struct block_list supply;
    size_t supply_used;
    struct block_list replaced; /* free once the new root is durable */
};

/* Sends the writer's next page to the next block of the supply. */
bool block_exchange_add(struct block_exchange *exchange, uint64_t identity, struct place *place,
                        struct error *error);
void block_exchange_destroy(struct block_exchange *exchange);

void page_table_destroy(struct page_table *table);
bool page_table_load(struct page_table *table, struct page_file *file, uint32_t page_limit,
                     struct place top, struct error *error);

static inline uint32_t page_table_limit(const struct page_table *table)
{
    return (uint32_t)table->levels[0].count;
}

/* NO_BLOCK if there is no such page. */
struct place page_table_get(const struct page_table *table, uint32_t page);

/* Returns the block that the page had. */
uint32_t page_table_set(struct page_table *table, uint32_t page, struct place place);

/* Has the next write replace the table pages in blocks from `block` on, and says how many those
 * are. Each counts as a change. */
size_t page_table_mark_from(struct page_table *table, uint64_t block);

/* A file is never made shorter than this, however few of its ids are in use. So its length bounds
 * the memory that its root can make a reader spend on the table. */
uint64_t page_table_file_blocks_min(uint64_t page_limit);

/* The most blocks that a write needs, after `changes` changes to ids below `page_limit`. */
size_t page_table_blocks_needed(uint64_t page_limit, uint64_t changes);

bool page_table_write(struct page_table *table, struct block_exchange *exchange, struct place *top,
                      struct error *error);

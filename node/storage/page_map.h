/* Which page ids are in use, and where the newest written version of each page is.
 *
 * Two layers of changes lie over the published page table: those that belong to the cut, and those
 * made since. A layer owns the blocks that it names. Any thread; never waits for the disk. */
#pragma once

#include "node/storage/page_table.h"
#include "node/storage/space.h"

struct page_map;

enum layer {
    LAYER_OPEN,
    LAYER_CUT,
};

struct page_map *page_map_new(struct page_table *published, struct space *space);
void page_map_free(struct page_map *map);

/* Forgets both layers, without releasing their blocks. */
void page_map_reset(struct page_map *map);

uint32_t page_map_add_page(struct page_map *map);
void page_map_remove_page(struct page_map *map, uint32_t page);
uint64_t page_map_page_count(struct page_map *map);

/* Above every id that has been given out, published or not. */
uint64_t page_map_id_limit(struct page_map *map);

/* NO_BLOCK if the page was never written, or has been removed. */
struct place page_map_find(struct page_map *map, uint32_t page);
void page_map_record(struct page_map *map, enum layer layer, uint32_t page, struct place place);

/* The open layer becomes the cut's, in constant time. */
void page_map_cut(struct page_map *map);

/* The cut's layer joins the open one. */
void page_map_abandon_cut(struct page_map *map);

/* The most table blocks that publishing the cut can take, with `marked` table pages besides. */
size_t page_map_table_blocks_needed(struct page_map *map, uint64_t marked);

/* Moves the cut's layer into the published table, and lists the blocks that this replaces. */
void page_map_apply_cut(struct page_map *map, struct block_list *replaced);

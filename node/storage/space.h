/* The file's blocks: which are free, which a snapshot still needs, and how long the file is.
 *
 * The file grows ahead of need, to keep a free block for each dirty page and a reserve besides.
 * When it cannot, the space is full, and the reserve lets what has been changed, and some deletes
 * after it, still reach a checkpoint. Any thread. */
#pragma once

#include "common/base/list.h"
#include "node/storage/array.h"
#include "node/storage/failure.h"
#include "node/storage/free_set.h"
#include "node/storage/page_file.h"

#define SPACE_RESERVE_MIN 32

struct space;

struct space_pin {
    struct list link;
    uint64_t sequence;
};

struct space *space_new(struct page_file *file, struct failure *failure);
void space_free(struct space *space);

/* Starts again from `blocks`, which it takes over. There is no pin. */
void space_reset(struct space *space, struct free_set *blocks, size_t note_blocks);

bool space_is_full(const struct space *space);
void space_count(struct space *space, uint64_t *total_blocks, uint64_t *free_blocks);

/* Grows the file if `dirty_pages` call for it, unless it is full or another thread is at it. */
void space_expect(struct space *space, uint64_t dirty_pages);

/* The same without the exceptions. It decides afresh whether the space is full. */
void space_seek(struct space *space, uint64_t dirty_pages);

/* Shortens the file if its end is free, and more is free than `dirty_pages` call for. It keeps
 * at least `blocks_min`. */
void space_trim(struct space *space, uint64_t dirty_pages, uint64_t blocks_min);

/* Takes all `count` blocks or none. The error is ERROR_NO_SPACE unless the store has failed. */
bool space_take(struct space *space, uint32_t *blocks, size_t count, struct error *error);

/* While packing, the lowest blocks are taken even where they make no runs, and a trim is made
 * however little it gains. */
void space_set_packing(struct space *space, bool packing);

/* How many blocks the file would need, if it had no gaps. */
uint64_t space_packed_limit(struct space *space, uint64_t dirty_pages);

/* Takes the lowest free block, if it is below `limit`, and neither `dirty_pages` nor the reserve
 * need it. The file never grows for this. */
bool space_take_spare(struct space *space, uint32_t limit, uint64_t dirty_pages, uint32_t *block);

/* Gives back blocks that no published checkpoint has used. */
void space_release(struct space *space, const uint32_t *blocks, size_t count);

/* A new checkpoint has been published, and does not use the blocks in `replaced`. */
void space_publish(struct space *space, const struct block_list *replaced, size_t note_blocks);

/* Keeps the blocks of the published checkpoint from being reused. */
void space_pin(struct space *space, struct space_pin *pin);
void space_unpin(struct space *space, struct space_pin *pin);

/* Moves pages from the end of the file into free blocks nearer its start, so that the end can be
 * cut off. A move is one more change in a checkpoint: the page is copied to a free block, and its
 * old block is free once that checkpoint is published. So a crash needs no special care.
 *
 * The atomic fields are for any thread; the rest is for whichever works on the checkpoint. */
#pragma once

#include <stdatomic.h>

#include "common/base/error.h"
#include "node/storage/page.h"

struct pager;

struct compaction {
    atomic_bool wanted;
    atomic_bool running;
    _Atomic uint64_t examined_pages;
    _Atomic uint64_t moved_pages;

    unsigned passes;
    bool pass_moved;
    bool pass_ended;
    uint32_t next_page;
    uint64_t target_block; /* this pass empties the blocks from here on; 0 until it has begun */
    uint64_t cut_moves;
    uint64_t stale_table_pages; /* marked, and not yet written again */
};

/* A checkpoint has been cut. */
void compaction_note_cut(struct pager *pager);

/* Adds a bounded run of moves to a cut whose own pages are all written. An error is final. */
bool compaction_step(struct pager *pager, bool *done, struct error *error);

void compaction_note_published(struct pager *pager);

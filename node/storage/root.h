/* The root: the one record from which a checkpoint is reached. It has two copies, which are written
 * and synced in turn, so that one is whole at every moment, and both name the same checkpoint
 * before any block of an earlier one is reused. One thread at a time. */
#pragma once

#include "node/storage/page_file.h"
#include "node/storage/store.h"

#define ROOT_FORMAT 1
#define ROOT_BYTES 512
#define FIRST_FREE_PAGE (FIRST_TOP_PAGE + STORE_TREES)

struct root {
    uint64_t generation;
    uint32_t page_limit; /* above every page id */
    uint32_t page_count;
    struct place table;
    struct place note;
    uint64_t note_size;
    uint64_t items[STORE_TREES];
};

struct root_copies {
    unsigned chosen;
    bool other_damaged;
};

/* Finds the newest whole copy, changing nothing. */
bool root_read(struct page_file *file, struct root *root, struct root_copies *copies,
               struct error *error);

/* Syncs all that has been written, then replaces copy `first`, then the other. */
bool root_write(struct page_file *file, const struct root *root, unsigned first,
                struct error *error);

/* What describes one checkpoint in the file: its root, its page table and its note. A zeroed struct
 * is the manifest of an empty store. One thread at a time. */
#pragma once

#include "node/storage/free_set.h"
#include "node/storage/page_table.h"
#include "node/storage/root.h"

struct manifest {
    struct root root;
    struct page_table table;
    struct buffer note;
    struct block_list note_blocks;
};

void manifest_destroy(struct manifest *manifest);

/* Reads the table and the note that `manifest->root` names. */
bool manifest_load(struct manifest *manifest, struct page_file *file, struct error *error);

/* Makes `blocks`, an empty set, the file's free blocks. Fails if a block has two owners. */
bool manifest_find_free_blocks(const struct manifest *manifest, struct page_file *file,
                               struct free_set *blocks, struct error *error);

/* Reads the note's pages from the medium, only to check them. */
bool manifest_check_note(const struct manifest *manifest, struct page_file *file,
                         struct error *error);

size_t manifest_note_blocks(uint64_t note_size);

/* Writes the table's changes and `note`, then makes them durable under the next root, which is
 * returned. `manifest->root` and `manifest->note` are left for the caller to replace. */
bool manifest_write(struct manifest *manifest, struct block_exchange *exchange,
                    const uint64_t *items, struct slice note, struct root *root,
                    struct error *error);

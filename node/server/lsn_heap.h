/* An intrusive binary heap, lowest LSN first. A zeroed heap is empty, and a zeroed entry is in
 * none. One thread. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct lsn_heap_entry {
    struct lsn_heap *heap; /* NULL if it is in none */
    size_t index;
    uint64_t lsn;
};

struct lsn_heap {
    struct lsn_heap_entry **entries;
    size_t count;
    size_t capacity;
};

/* Takes the entry out of any heap that it is in, and puts it in this one. */
void lsn_heap_put(struct lsn_heap *heap, struct lsn_heap_entry *entry, uint64_t lsn);

/* Harmless on an entry that is in no heap. */
void lsn_heap_remove(struct lsn_heap_entry *entry);

/* Removes and returns the lowest entry if it is at or below `lsn`; else NULL. */
struct lsn_heap_entry *lsn_heap_take(struct lsn_heap *heap, uint64_t lsn);

void lsn_heap_free(struct lsn_heap *heap);

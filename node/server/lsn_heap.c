#include "node/server/lsn_heap.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/numbers.h"

static void place(struct lsn_heap *heap, struct lsn_heap_entry *entry, size_t index)
{
    heap->entries[index] = entry;
    entry->index = index;
}

/* Moves the hole at `index` up or down to where the entry belongs, and fills it. */
static void sift(struct lsn_heap *heap, struct lsn_heap_entry *entry, size_t index)
{
    while (index > 0 && heap->entries[(index - 1) / 2]->lsn > entry->lsn) {
        place(heap, heap->entries[(index - 1) / 2], index);
        index = (index - 1) / 2;
    }
    for (size_t child = 2 * index + 1; child < heap->count; child = 2 * index + 1) {
        if (child + 1 < heap->count && heap->entries[child + 1]->lsn < heap->entries[child]->lsn)
            child++;
        if (heap->entries[child]->lsn >= entry->lsn)
            break;
        place(heap, heap->entries[child], index);
        index = child;
    }
    place(heap, entry, index);
}

void lsn_heap_put(struct lsn_heap *heap, struct lsn_heap_entry *entry, uint64_t lsn)
{
    if (entry->heap == heap && entry->lsn == lsn)
        return;
    lsn_heap_remove(entry);
    if (heap->count == heap->capacity) {
        heap->capacity = max_u64(2 * heap->capacity, 64);
        heap->entries = reallocate(heap->entries, heap->capacity * sizeof(struct lsn_heap_entry *));
    }
    entry->heap = heap;
    entry->lsn = lsn;
    sift(heap, entry, heap->count++);
}

void lsn_heap_remove(struct lsn_heap_entry *entry)
{
    struct lsn_heap *heap = entry->heap;
    if (!heap)
        return;
    entry->heap = NULL;
    struct lsn_heap_entry *last = heap->entries[--heap->count];
    if (last != entry)
        sift(heap, last, entry->index);
}

struct lsn_heap_entry *lsn_heap_take(struct lsn_heap *heap, uint64_t lsn)
{
    if (heap->count == 0 || heap->entries[0]->lsn > lsn)
        return NULL;
    struct lsn_heap_entry *lowest = heap->entries[0];
    lsn_heap_remove(lowest);
    return lowest;
}

void lsn_heap_free(struct lsn_heap *heap)
{
    free(heap->entries);
    *heap = (struct lsn_heap){0};
}

/* The memory of one open region, and the state of each of its pages.
 *
 * A page is clean and read-only, or dirty. A dirty page has a twin, which holds what the page held
 * at its last persist, and may or may not be writable. Only a dirty page is ever writable.
 *
 * All room is reserved at the start and used on demand, so the calls after loading allocate nothing
 * and are safe in a signal handler. They are made under the tracker's lock. */
#pragma once

#include "client/lib/region_diff.h"
#include "client/lib/status.h"
#include "common/base/list.h"

struct region_writer;

struct dirty_page {
    struct list in_writer;
    struct region_writer *writer;
    struct region_memory *memory;
    uint32_t number;    /* of the page in its region */
    uint32_t next_free; /* while this slot is unused: another such, from 1 */
    bool was_blank;     /* its twin is all zeros, and was never copied */
    bool is_leaving;    /* it is about to be protected */
};

struct region_memory {
    struct list in_tracker;
    const void *family; /* the same for all regions of one handle */
    uint8_t *base;
    size_t size;
    size_t page_size;
    size_t page_count;

    /* One mapping, and one slot and twin for each dirty page. */
    uint8_t *twins;
    struct dirty_page *slots;
    uint32_t *states;
    uint32_t first_free_slot; /* from 1 */
    uint32_t slots_used;      /* the rest are free too */
    size_t dirty_count;

    bool is_sealed; /* the kernel has all of it read-only */
    size_t writable_count;
    size_t island_count;  /* runs of writable pages, each of which splits the kernel's mapping */
    size_t leaving_count; /* of the writable pages */
};

/* Maps zeros at exactly that address, writable for loading. `memory` is zeroed. */
catena_status region_memory_map(struct region_memory *memory, uint64_t address, size_t size,
                                struct error *error);

/* False if the run lies outside. */
bool region_memory_load(struct region_memory *memory, struct region_run run);

/* Harmless if it is not mapped. */
void region_memory_unmap(struct region_memory *memory);

bool region_memory_is_writable(const struct region_memory *memory, size_t number);

/* The page's slot, or NULL if it is clean. */
struct dirty_page *region_memory_find(const struct region_memory *memory, size_t number);

/* Takes the twin of a clean page. The slot has no writer yet. */
struct dirty_page *region_memory_make_dirty(struct region_memory *memory, size_t number);

/* False if the kernel has no room for another mapping. */
bool region_memory_unprotect(struct dirty_page *page);

/* Makes every page read-only. Dirty ones stay dirty. */
void region_memory_protect_all(struct region_memory *memory);

/* To make some pages read-only, note them all and then protect each. If they are all that are
 * writable, that takes one system call. */
void region_memory_note_leaving(struct dirty_page *page);
void region_memory_protect(struct dirty_page *page);

/* The page is read-only for these two. */
void region_memory_diff(const struct dirty_page *page, struct region_diff *diff);
void region_memory_make_clean(struct dirty_page *page);

/* Whole checkpoints: pinning one, reading it, copying it to another store, and checking a file.
 * A snapshot or an import serves one thread at a time, any thread, outside the gate. */
#pragma once

#include "node/storage/meter.h"
#include "node/storage/store.h"

struct snapshot;
struct import;

/* Pins the published checkpoint, whose pages are then not reused. Safe beside a publish, and never
 * waits for the disk. */
struct snapshot *snapshot_pin(struct store *store);
void snapshot_free(struct snapshot *snapshot);

struct slice snapshot_note(const struct snapshot *snapshot);

/* Visits the items of the next few pages, tree by tree in key order, reading them from the file
 * and checking them. */
bool snapshot_scan(struct snapshot *snapshot, store_visit_fn *visit, void *context, bool *done,
                   struct error *error);

/* The size of the snapshot's export: a versioned, checksummed stream that includes the note. */
uint64_t snapshot_export_size(const struct snapshot *snapshot);

/* Appends the next `limit` bytes of the export, or fewer at its end. */
bool snapshot_export(struct snapshot *snapshot, size_t limit, struct buffer *out,
                     struct error *error);

/* Builds a second page file from an export, leaving any store on `disk` as it is. */
struct import *import_begin(struct disk *disk, struct error *error);
bool import_write(struct import *import, struct slice bytes, struct error *error);

/* Checks that the export was whole, and syncs the file. */
bool import_finish(struct import *import, struct error *error);

/* Atomically makes a finished import the disk's page file. No store is open on the disk, or
 * `store` is, under the conditions of store_revert, and it then holds the import, even if it had
 * failed. */
bool import_install(struct import *import, struct store *store, struct error *error);

/* Removes the file unless it was installed. NULL is allowed. */
void import_free(struct import *import);

struct store_check {
    uint64_t items[STORE_TREES];
    uint64_t file_pages;
    uint64_t used_pages;
    uint64_t free_pages;
    bool root_copy_damaged; /* the other copy serves, and the next open mends this one */
    struct buffer note;     /* the caller frees it */
};

/* Checks every checksum, the order and shape of the trees, and that each page has one owner.
 * Offline; it changes nothing. */
bool store_check_metered(struct disk *disk, const struct meter *meter, struct store_check *check,
                         struct error *error);

static inline bool store_check(struct disk *disk, struct store_check *check, struct error *error)
{
    return store_check_metered(disk, NULL, check, error);
}

#include "node/storage/snapshot.h"

#include <stdlib.h>

#include "common/base/bytes.h"
#include "node/storage/export_format.h"
#include "node/storage/store_inside.h"
#include "node/storage/walk.h"

struct snapshot {
    struct pager *pager;
    struct space_pin pin;
    struct buffer note;
    struct manifest manifest; /* only the root, until it is first read from */
    bool loaded;
    struct walk *walk;

    /* The export. */
    uint64_t exported_bytes;
    uint64_t parts_made;
    uint64_t chain;
    uint32_t last_page;
    struct buffer part;
    size_t part_sent;
};

struct snapshot *snapshot_pin(struct store *store)
{
    struct snapshot *snapshot = allocate(sizeof *snapshot);
    snapshot->pager = store_pager(store);
    pager_pin(snapshot->pager, &snapshot->pin, &snapshot->manifest.root, &snapshot->note);
    return snapshot;
}

void snapshot_free(struct snapshot *snapshot)
{
    if (!snapshot)
        return;
    space_unpin(snapshot->pager->space, &snapshot->pin);
    walk_free(snapshot->walk);
    manifest_destroy(&snapshot->manifest);
    buffer_free(&snapshot->note);
    buffer_free(&snapshot->part);
    free(snapshot);
}

struct slice snapshot_note(const struct snapshot *snapshot)
{
    return buffer_slice(&snapshot->note);
}

/* What a snapshot cannot read, the store could not recover from either. */
static bool fail_store(struct snapshot *snapshot, struct error *error)
{
    return failure_record(&snapshot->pager->failure, error);
}

static bool prepare(struct snapshot *snapshot, struct error *error)
{
    if (!failure_check(&snapshot->pager->failure, error))
        return false;
    if (!snapshot->loaded && !manifest_load(&snapshot->manifest, &snapshot->pager->file, error))
        return fail_store(snapshot, error);
    snapshot->loaded = true;
    return true;
}

bool snapshot_scan(struct snapshot *snapshot, store_visit_fn *visit, void *context, bool *done,
                   struct error *error)
{
    *done = false;
    if (!prepare(snapshot, error))
        return false;
    if (!snapshot->walk)
        snapshot->walk = walk_new(&snapshot->pager->file, &snapshot->manifest);
    return walk_step(snapshot->walk, visit, context, done, error) || fail_store(snapshot, error);
}

uint64_t snapshot_export_size(const struct snapshot *snapshot)
{
    return export_size(&snapshot->manifest.root);
}

static bool append_next_page(struct snapshot *snapshot, struct error *error)
{
    struct place place = {0};
    while (place.block == NO_BLOCK)
        place = page_table_get(&snapshot->manifest.table, ++snapshot->last_page);
    append_u32(&snapshot->part, snapshot->last_page);
    return page_file_read(&snapshot->pager->file, place, page_identity(0, snapshot->last_page),
                          buffer_extend(&snapshot->part, PAGE_BYTES), error);
}

static void append_index(struct snapshot *snapshot)
{
    for (uint32_t page = 0; page < snapshot->manifest.root.page_limit; page++)
        append_u64(&snapshot->part, page_table_get(&snapshot->manifest.table, page).checksum);
}

static bool make_next_part(struct snapshot *snapshot, struct error *error)
{
    snapshot->part.size = snapshot->part_sent = 0;
    if (snapshot->parts_made == 0)
        export_append_header(&snapshot->part, &snapshot->manifest.root);
    else if (snapshot->parts_made == 1)
        buffer_append(&snapshot->part, snapshot_note(snapshot));
    else if (snapshot->parts_made == 2)
        append_index(snapshot);
    else if (!append_next_page(snapshot, error))
        return false;
    snapshot->parts_made++;
    export_seal(&snapshot->part, &snapshot->chain);
    return true;
}

bool snapshot_export(struct snapshot *snapshot, size_t limit, struct buffer *out,
                     struct error *error)
{
    if (!prepare(snapshot, error))
        return false;
    size_t left = min_u64(limit, snapshot_export_size(snapshot) - snapshot->exported_bytes);
    while (left) {
        if (snapshot->part_sent == snapshot->part.size && !make_next_part(snapshot, error))
            return fail_store(snapshot, error);
        size_t step = min_u64(left, snapshot->part.size - snapshot->part_sent);
        buffer_append(out, slice_of(snapshot->part.data + snapshot->part_sent, step));
        snapshot->part_sent += step;
        snapshot->exported_bytes += step;
        left -= step;
    }
    return true;
}

#include "node/storage/scrub.h"

#include "node/storage/store_inside.h"

#define PAGES_PER_STEP 32
#define PLACES_PER_STEP 65536

static bool scrub_places(struct pager *pager, struct scrub_position *position, uint64_t *size,
                         struct error *error)
{
    _Alignas(FILE_ALIGNMENT) uint8_t page[PAGE_BYTES];
    const struct table_level *level = &pager->published.table.levels[position->level];
    uint64_t end = min_u64(position->number + PLACES_PER_STEP, level->count);
    for (; position->number < end && *size < PAGES_PER_STEP * PAGE_BYTES; position->number++) {
        const struct table_entry *entry = &level->entries[position->number];
        if (entry->block == NO_BLOCK)
            continue;
        if (!page_file_read_medium(&pager->file, (struct place){entry->block, entry->checksum},
                                   page_identity(position->level, position->number), page, error))
            return false;
        *size += PAGE_BYTES;
    }
    if (position->number >= level->count)
        *position = (struct scrub_position){.level = position->level + 1};
    return true;
}

static bool scrub_note_and_root(struct pager *pager, uint64_t *size, bool *mended,
                                struct error *error)
{
    const struct manifest *published = &pager->published;
    struct root root;
    struct root_copies copies;
    if (!manifest_check_note(published, &pager->file, error) ||
        !root_read(&pager->file, &root, &copies, error))
        return false;
    *size += (published->note_blocks.count + ROOT_COPIES) * PAGE_BYTES;
    *mended = copies.other_damaged;
    return !*mended || root_write(&pager->file, &published->root, !copies.chosen, error);
}

bool scrub_step(struct store *store, struct scrub_position *position, uint64_t *size, bool *mended,
                struct error *error)
{
    struct pager *pager = store_pager(store);
    *size = 0;
    *mended = false;
    if (!failure_check(&pager->failure, error))
        return false;
    position->ended = position->level > pager->published.table.top;
    bool sound = position->ended ? scrub_note_and_root(pager, size, mended, error)
                                 : scrub_places(pager, position, size, error);
    return sound || failure_record(&pager->failure, error);
}

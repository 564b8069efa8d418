#include "node/storage/compaction.h"

#include "node/storage/pager.h"

#define IDS_PER_STEP 4096

/* The queue fills while a checkpoint lasts, so moves may lengthen one only so much. */
#define MOVES_PER_CHECKPOINT (64 * MIB / PAGE_BYTES)

/* What was deleted last comes free only with the first pass. Writers could keep passes coming. */
#define PASSES_MIN 2
#define PASSES_MAX 6

void compaction_note_cut(struct pager *pager)
{
    struct compaction *compaction = &pager->compaction;
    compaction->cut_moves = 0;
    compaction->pass_ended = false;
    if (!compaction->wanted)
        return;
    compaction->running = true;
    compaction->wanted = false;
    compaction->passes = 0;
    compaction->target_block = 0;
    space_set_packing(pager->space, true);
}

static void begin_pass(struct pager *pager, uint64_t dirty_pages)
{
    struct compaction *compaction = &pager->compaction;
    compaction->target_block = space_packed_limit(pager->space, dirty_pages);
    compaction->next_page = FIRST_TOP_PAGE;
    compaction->pass_moved = false;
}

/* A table page moves by being written again. */
static void end_pass(struct pager *pager)
{
    struct compaction *compaction = &pager->compaction;
    size_t marked = page_table_mark_from(&pager->published.table, compaction->target_block);
    compaction->stale_table_pages += marked;
    compaction->pass_moved |= marked > 0;
    compaction->pass_ended = true;
}

/* Only a page that is as it was published may move; any other is on its way to a low block. */
static bool should_move(struct pager *pager, uint32_t page, struct place place)
{
    return place.block >= pager->compaction.target_block &&
           page_map_find(pager->map, page).block == place.block;
}

static bool copy_run(struct pager *pager, uint64_t dirty_pages, struct flushed_page *moved,
                     size_t *count, struct error *error)
{
    struct compaction *compaction = &pager->compaction;
    struct page_writer *writer = &pager->writer;
    const struct page_table *table = &pager->published.table;
    uint64_t end = min_u64(compaction->next_page + (uint64_t)IDS_PER_STEP, page_table_limit(table));
    while (compaction->next_page < end && *count < writer->capacity) {
        uint32_t page = compaction->next_page++;
        struct place place = page_table_get(table, page);
        uint64_t identity = page_identity(0, page);
        uint32_t block;
        compaction->examined_pages++;
        if (!should_move(pager, page, place) ||
            !space_take_spare(pager->space, place.block, dirty_pages, &block))
            continue;
        struct flushed_page *move = &moved[(*count)++];
        move->page = page;
        if (!page_file_read(&pager->file, place, identity, page_writer_page(writer), error) ||
            !page_writer_add(writer, block, identity, &move->place, error))
            return false;
    }
    return page_writer_drain(writer, error);
}

bool compaction_step(struct pager *pager, bool *done, struct error *error)
{
    struct compaction *compaction = &pager->compaction;
    *done = true;
    if (!compaction->running || compaction->pass_ended)
        return true;
    uint64_t dirty_pages = cache_count(pager->cache).dirty;
    if (!compaction->target_block)
        begin_pass(pager, dirty_pages);

    struct flushed_page moved[PAGE_RUN_MAX];
    size_t count = 0;
    if (!copy_run(pager, dirty_pages, moved, &count, error))
        return false;
    for (size_t i = 0; i < count; i++)
        page_map_record(pager->map, LAYER_CUT, moved[i].page, moved[i].place);
    compaction->moved_pages += count;
    compaction->cut_moves += count;
    compaction->pass_moved |= count > 0;

    if (compaction->next_page >= page_table_limit(&pager->published.table))
        end_pass(pager);
    *done = compaction->pass_ended || compaction->cut_moves >= MOVES_PER_CHECKPOINT;
    return true;
}

void compaction_note_published(struct pager *pager)
{
    struct compaction *compaction = &pager->compaction;
    compaction->stale_table_pages = 0;
    if (!compaction->pass_ended)
        return;
    compaction->target_block = 0;
    compaction->passes++;
    if (compaction->passes < (compaction->pass_moved ? PASSES_MAX : PASSES_MIN))
        return;
    space_set_packing(pager->space, false);
    compaction->running = false;
}

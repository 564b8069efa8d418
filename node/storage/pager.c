#include "node/storage/pager.h"

#include <stdlib.h>

/* Makes the published manifest all that there is. */
static bool start_from_published(struct pager *pager, struct error *error)
{
    struct free_set blocks = {0};
    if (!manifest_find_free_blocks(&pager->published, &pager->file, &blocks, error)) {
        free_set_destroy(&blocks);
        return false;
    }
    cache_reset(pager->cache);
    page_map_reset(pager->map);
    space_reset(pager->space, &blocks, pager->published.note_blocks.count);
    pager->cutting = false;
    return true;
}

/* What has just been read may be only in the system's memory: after a kill it was not synced yet,
 * and after a failed sync it never will be. So the name is synced and both copies of the root are
 * written again, the one relied on last, before any block is reused. */
static bool load(struct pager *pager, struct error *error)
{
    struct manifest *manifest = &pager->published;
    struct root_copies copies;
    manifest_destroy(manifest);
    return page_file_open(&pager->file, 0, error) &&
           root_read(&pager->file, &manifest->root, &copies, error) &&
           manifest_load(manifest, &pager->file, error) && start_from_published(pager, error) &&
           root_write(&pager->file, &manifest->root, !copies.chosen, error) &&
           disk_sync_names(pager->file.disk, error);
}

struct pager *pager_open(struct disk *disk, uint64_t cache_size, bool (*is_sound)(const uint8_t *),
                         struct error *error)
{
    struct pager *pager = allocate(sizeof *pager);
    pthread_mutex_init(&pager->reset_mutex, NULL);
    pthread_mutex_init(&pager->published_mutex, NULL);
    page_file_init(&pager->file, disk, PAGE_FILE_NAME);
    /* The pages of a run cannot be evicted while it is written. */
    size_t run_max = min_u64(PAGE_RUN_MAX, cache_size / PAGE_BYTES / 4);
    page_writer_init(&pager->writer, &pager->file, run_max);
    pager->space = space_new(&pager->file, &pager->failure);
    pager->map = page_map_new(&pager->published.table, pager->space);
    struct cache_parts parts = {&pager->file, pager->space, pager->map, &pager->failure, is_sound};
    pager->cache = cache_new(parts, cache_size, error);
    if (pager->cache && load(pager, error))
        return pager;
    pager_close(pager);
    return NULL;
}

void pager_close(struct pager *pager)
{
    cache_free(pager->cache);
    page_map_free(pager->map);
    space_free(pager->space);
    manifest_destroy(&pager->published);
    page_writer_destroy(&pager->writer);
    page_file_destroy(&pager->file);
    pthread_mutex_destroy(&pager->reset_mutex);
    pthread_mutex_destroy(&pager->published_mutex);
    free(pager);
}

bool pager_reopen(struct pager *pager, struct error *error)
{
    pthread_mutex_lock(&pager->reset_mutex);
    failure_clear(&pager->failure);
    bool loaded = load(pager, error) || failure_record(&pager->failure, error);
    pthread_mutex_unlock(&pager->reset_mutex);
    return loaded;
}

bool pager_revert(struct pager *pager, struct error *error)
{
    pthread_mutex_lock(&pager->reset_mutex);
    bool reverted = failure_check(&pager->failure, error) &&
                    (start_from_published(pager, error) || failure_record(&pager->failure, error));
    pthread_mutex_unlock(&pager->reset_mutex);
    return reverted;
}

void pager_seek_space(struct pager *pager)
{
    pthread_mutex_lock(&pager->reset_mutex);
    space_seek(pager->space, cache_count(pager->cache).dirty);
    pthread_mutex_unlock(&pager->reset_mutex);
}

void pager_cut(struct pager *pager, const uint64_t *items)
{
    INVARIANT(!pager->cutting);
    pager->cutting = true;
    memcpy(pager->cut_items, items, sizeof pager->cut_items);
    cache_cut(pager->cache);
    compaction_note_cut(pager);
}

void pager_abandon_cut(struct pager *pager)
{
    pager->cutting = false;
    cache_abandon_cut(pager->cache);
}

static bool flush_run(struct pager *pager, const uint32_t *blocks, size_t limit, size_t *count,
                      struct error *error)
{
    struct flushed_page flushed[PAGE_RUN_MAX];
    struct page_writer *writer = &pager->writer;
    for (*count = 0; *count < limit; ++*count) {
        struct flushed_page *page = &flushed[*count];
        if (!cache_begin_flush(pager->cache, page_writer_page(writer), page))
            break;
        if (!page_writer_add(writer, blocks[*count], page_identity(0, page->page), &page->place,
                             error))
            return false;
    }
    if (!page_writer_drain(writer, error))
        return false;
    cache_end_flush(pager->cache, flushed, *count);
    return true;
}

bool pager_flush(struct pager *pager, bool *done, struct error *error)
{
    INVARIANT(pager->cutting);
    *done = false;
    uint32_t blocks[PAGE_RUN_MAX];
    struct cache_counts counts = cache_count(pager->cache);
    size_t limit = min_u64(counts.dirty_in_cut, pager->writer.capacity);
    if (!space_take(pager->space, blocks, limit, error))
        return false;

    /* While the data fits the cache it will not be read back, and the system's page cache would
     * only cost a copy and a burst of writeback at the sync. Once pages are evicted, it is what
     * keeps misses cheap. */
    pager->writer.bypass = counts.evictions == pager->evictions_at_publish;
    size_t count;
    if (!flush_run(pager, blocks, limit, &count, error))
        return failure_record(&pager->failure, error);
    space_release(pager->space, blocks + count, limit - count);
    if (cache_count(pager->cache).dirty_in_cut == 0)
        return compaction_step(pager, done, error) || failure_record(&pager->failure, error);
    if (count == 0)
        sched_yield();
    return true;
}

static void switch_to(struct pager *pager, const struct root *root, struct slice note,
                      const struct block_list *replaced)
{
    struct buffer copy = {0};
    buffer_append(&copy, note);
    pthread_mutex_lock(&pager->published_mutex);
    struct buffer old_note = pager->published.note;
    pager->published.note = copy;
    pager->published.root = *root;
    space_publish(pager->space, replaced, pager->published.note_blocks.count);
    pthread_mutex_unlock(&pager->published_mutex);
    buffer_free(&old_note);
}

/* The next checkpoint probably needs as many spare blocks as this one replaced, and giving them
 * back only to ask for them again would be wasted work. */
static void fit_file(struct pager *pager, uint64_t replaced_blocks)
{
    struct cache_counts counts = cache_count(pager->cache);
    pager->evictions_at_publish = counts.evictions;
    space_trim(pager->space,
               counts.dirty + min_u64(replaced_blocks, pager->published.root.page_count),
               page_table_file_blocks_min(page_map_id_limit(pager->map)));
    space_seek(pager->space, counts.dirty);
}

/* Every block is secured first: once the table has changed, there is no way back. */
static bool publish(struct pager *pager, struct block_exchange *exchange, struct slice note,
                    struct error *error)
{
    size_t needed = page_map_table_blocks_needed(pager->map, pager->compaction.stale_table_pages) +
                    manifest_note_blocks(note.size);
    uint32_t *supply = block_list_extend(&exchange->supply, needed);
    if (!space_take(pager->space, supply, needed, error))
        return false;
    INVARIANT(pager->cutting && cache_count(pager->cache).dirty_in_cut == 0);

    struct root root;
    page_map_apply_cut(pager->map, &exchange->replaced);
    if (!manifest_write(&pager->published, exchange, pager->cut_items, note, &root, error))
        return failure_record(&pager->failure, error);
    space_release(pager->space, supply + exchange->supply_used, needed - exchange->supply_used);
    switch_to(pager, &root, note, &exchange->replaced);
    pager->cutting = false;
    fit_file(pager, pager->compaction.running ? 0 : exchange->replaced.count);
    compaction_note_published(pager);
    return true;
}

bool pager_publish(struct pager *pager, struct slice note, struct error *error)
{
    struct block_exchange exchange = {.writer = &pager->writer};
    bool published = publish(pager, &exchange, note, error);
    block_exchange_destroy(&exchange);
    return published;
}

void pager_pin(struct pager *pager, struct space_pin *pin, struct root *root, struct buffer *note)
{
    pthread_mutex_lock(&pager->published_mutex);
    space_pin(pager->space, pin);
    *root = pager->published.root;
    buffer_append(note, buffer_slice(&pager->published.note));
    pthread_mutex_unlock(&pager->published_mutex);
}

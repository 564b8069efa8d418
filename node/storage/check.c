/* store_check, of snapshot.h: a walk over a file that no store has open. */
#include "node/storage/snapshot.h"
#include "node/storage/walk.h"

static bool count_blocks(struct page_file *file, const struct manifest *manifest,
                         struct store_check *check, struct error *error)
{
    struct free_set blocks = {0};
    bool counted = manifest_find_free_blocks(manifest, file, &blocks, error);
    check->file_pages = blocks.limit;
    check->free_pages = blocks.free_count;
    check->used_pages = blocks.limit - blocks.free_count;
    free_set_destroy(&blocks);
    return counted;
}

bool store_check_metered(struct disk *disk, const struct meter *meter, struct store_check *check,
                         struct error *error)
{
    struct page_file file;
    struct manifest manifest = {0};
    struct root_copies copies;
    *check = (struct store_check){0};
    page_file_init(&file, disk, PAGE_FILE_NAME);
    bool sound = page_file_open(&file, FILE_READ_ONLY, error) &&
                 root_read(&file, &manifest.root, &copies, error) &&
                 manifest_load(&manifest, &file, error) &&
                 count_blocks(&file, &manifest, check, error) &&
                 walk_all(&file, &manifest, NULL, NULL, meter, error);
    if (sound) {
        memcpy(check->items, manifest.root.items, sizeof check->items);
        check->root_copy_damaged = copies.other_damaged;
        buffer_append(&check->note, buffer_slice(&manifest.note));
    }
    manifest_destroy(&manifest);
    page_file_destroy(&file);
    return sound;
}

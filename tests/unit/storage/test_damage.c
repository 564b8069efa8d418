/* Damaged bytes are never served, and a newer format is left alone. */
#include "common/base/random.h"
#include "node/storage/builder.h"
#include "node/storage/export_format.h"
#include "node/storage/payload.h"
#include "tests/unit/storage/rig.h"

#define ITEMS 300
#define FORMAT_AT 8

static size_t size_of(uint64_t number)
{
    return number == 7 ? 50000 : 300;
}

/* Has leaves, an inner page, overflow pages, a table, a note, and the remains of version 1. */
static struct rig filled_store(void)
{
    struct rig rig = rig_create(STORE_CACHE_SIZE_MIN);
    for (uint64_t version = 1; version <= 2; version++) {
        for (uint64_t i = 0; i < ITEMS; i++)
            assert_int_equal(rig_put(&rig, i, size_of(i), version), STORE_OK);
        assert_true(rig_checkpoint(&rig, "note"));
    }
    return rig;
}

static struct rig clone_of(const struct rig *rig)
{
    return (struct rig){.disk = sim_disk_clone(rig->disk, 1), .cache_size = rig->cache_size};
}

static void transfer(struct rig *rig, uint64_t block, uint8_t *page, bool write)
{
    struct file *file = disk_open(sim_disk_seam(rig->disk), PAGE_FILE_NAME, 0, &rig->error);
    assert_true(write
                    ? file_write(file, block * PAGE_BYTES, slice_of(page, PAGE_BYTES), &rig->error)
                    : file_read(file, block * PAGE_BYTES, page, PAGE_BYTES, &rig->error));
    file_close(file);
}

/* Asserts that the store and the check agree, and that nothing wrong is served. */
static bool damage_is_found(struct rig *rig)
{
    struct store_check check;
    bool passed = store_check(sim_disk_seam(rig->disk), &check, &rig->error);
    buffer_free(&check.note);
    bool served = rig_open(rig);
    for (uint64_t i = 0; served && i < ITEMS; i++) {
        enum store_result result = rig_get(rig, i, size_of(i), 2);
        assert_int_not_equal(result, STORE_MISSING);
        served = result == STORE_OK;
    }
    assert_int_equal(served, passed);
    if (!served)
        assert_int_equal((rig->store ? store_failure(rig->store) : &rig->error)->kind,
                         ERROR_DAMAGED);
    rig_destroy(rig);
    return !served;
}

static void a_flipped_bit_is_found_in_every_used_block(void **state)
{
    (void)state;
    struct rig base = filled_store();
    struct store_check check = rig_check(&base);
    uint64_t random = 1;
    uint64_t found = 0;
    for (uint64_t block = ROOT_COPIES; block < check.file_pages; block++) {
        struct rig rig = clone_of(&base);
        uint64_t offset = block * PAGE_BYTES + random_below(&random, PAGE_BYTES);
        assert_true(sim_disk_flip(rig.disk, PAGE_FILE_NAME, offset, block % 8));
        found += damage_is_found(&rig);
    }
    assert_int_equal(found, check.used_pages - ROOT_COPIES);
    rig_destroy(&base);
}

static void a_whole_page_in_the_wrong_block_is_found(void **state)
{
    (void)state;
    struct rig base = filled_store();
    struct store_check check = rig_check(&base);
    uint64_t found = 0;
    for (uint64_t block = ROOT_COPIES; block < check.file_pages; block++) {
        uint8_t page[PAGE_BYTES];
        struct rig rig = clone_of(&base);
        transfer(&rig, block - 1, page, false);
        transfer(&rig, block, page, true);
        found += damage_is_found(&rig);
    }
    assert_int_equal(found, check.used_pages - ROOT_COPIES);
    rig_destroy(&base);
}

static void a_flipped_bit_in_one_root_costs_nothing_and_is_mended(void **state)
{
    (void)state;
    struct rig rig = filled_store();
    uint64_t digest = rig_digest(&rig);
    for (uint64_t at = 0; at < ROOT_BYTES; at += at < 32 ? 1 : 25) {
        rig_close(&rig);
        assert_true(sim_disk_flip(rig.disk, PAGE_FILE_NAME, at % 2 * PAGE_BYTES + at, at % 8));
        assert_true(rig_check(&rig).root_copy_damaged);
        assert_true(rig_open(&rig));
        assert_int_equal(rig_digest(&rig), digest);
        assert_false(rig_check(&rig).root_copy_damaged);
    }
    rig_close(&rig);
    for (uint64_t copy = 0; copy < ROOT_COPIES; copy++)
        assert_true(sim_disk_flip(rig.disk, PAGE_FILE_NAME, copy * PAGE_BYTES + 30, 0));
    assert_true(damage_is_found(&rig));
}

static void a_file_cut_short_is_refused(void **state)
{
    (void)state;
    struct rig base = filled_store();
    const uint64_t sizes[] = {0, 100, PAGE_BYTES, 2 * PAGE_BYTES, 20 * PAGE_BYTES};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct rig rig = clone_of(&base);
        struct file *file = disk_open(sim_disk_seam(rig.disk), PAGE_FILE_NAME, 0, &rig.error);
        assert_true(file_resize(file, sizes[i], &rig.error));
        file_close(file);
        assert_true(damage_is_found(&rig));
    }
    rig_destroy(&base);
}

static void a_newer_format_in_either_root_is_refused_untouched(void **state)
{
    (void)state;
    for (uint64_t copy = 0; copy < ROOT_COPIES; copy++) {
        uint8_t page[PAGE_BYTES];
        struct rig rig = filled_store();
        rig_close(&rig);
        transfer(&rig, copy, page, false);
        store_u32(page + FORMAT_AT, ROOT_FORMAT + 1);
        store_u64(page + ROOT_BYTES - 8, checksum(slice_of(page, ROOT_BYTES - 8), 0));
        transfer(&rig, copy, page, true);
        uint64_t changes = sim_disk_changes(rig.disk);
        assert_false(rig_open(&rig));
        assert_int_equal(rig.error.kind, ERROR_INCOMPATIBLE);
        assert_int_equal(sim_disk_changes(rig.disk), changes);
        rig_destroy(&rig);
    }
}

static void assert_refused(struct rig *rig, struct slice export, enum error_kind kind)
{
    uint64_t digest = sim_disk_digest(rig->disk);
    assert_false(rig_import(rig, export));
    assert_int_equal(rig->error.kind, kind);
    assert_int_equal(sim_disk_digest(rig->disk), digest);
    assert_null(store_failure(rig->store));
}

static void a_damaged_export_is_refused_and_leaves_the_store_alone(void **state)
{
    (void)state;
    struct rig rig = filled_store();
    struct buffer export = rig_export(&rig);
    for (size_t at = 0; at < export.size; at += 1 + at / 4) {
        assert_refused(&rig, slice_of(export.data, at), ERROR_DAMAGED);
        export.data[at] ^= 0x10;
        bool in_format = at >= FORMAT_AT && at < FORMAT_AT + sizeof(uint32_t);
        assert_refused(&rig, buffer_slice(&export), in_format ? ERROR_INCOMPATIBLE : ERROR_DAMAGED);
        export.data[at] ^= 0x10;
    }
    assert_refused(&rig, slice_of(export.data, export.size - EXPORT_PAGE_BYTES - EXPORT_SEAL_BYTES),
                   ERROR_DAMAGED);
    append_u8(&export, 0);
    assert_refused(&rig, buffer_slice(&export), ERROR_DAMAGED);
    buffer_free(&export);
    rig_destroy(&rig);
}

static void an_import_mends_a_store_that_a_snapshot_found_damaged(void **state)
{
    (void)state;
    struct rig rig = filled_store();
    uint64_t digest = rig_digest(&rig);
    struct buffer export = rig_export(&rig);
    for (uint64_t at = ROOT_COPIES * PAGE_BYTES; sim_disk_flip(rig.disk, PAGE_FILE_NAME, at, 1);)
        at += PAGE_BYTES;
    struct snapshot *snapshot = snapshot_pin(rig.store);
    struct buffer out = {0};
    assert_false(snapshot_export(snapshot, MIB, &out, &rig.error));
    snapshot_free(snapshot);
    assert_int_equal(store_failure(rig.store)->kind, ERROR_DAMAGED);

    assert_true(rig_import(&rig, buffer_slice(&export)));
    assert_null(store_failure(rig.store));
    assert_int_equal(rig_digest(&rig), digest);
    buffer_free(&out);
    buffer_free(&export);
    rig_destroy(&rig);
}

/* A tree with right checksums: a top page that parts its two children at "m". */
struct forgery {
    const char *keys[2][2]; /* of each leaf */
    uint32_t second_child;
    uint64_t items;
    const char *complaint;
};

static void forge(struct disk *disk, const struct forgery *forgery)
{
    struct error error;
    uint8_t page[PAGE_BYTES] = {0};
    struct builder *builder = builder_new(disk, BUILDER_CREATE_NAME, &error);
    tree_page_init(page, 0, 1, FIRST_FREE_PAGE);
    if (forgery->second_child != NO_PAGE)
        store_u32(tree_page_insert(page, 0, slice_of_text("m"), TREE_CHILD_BYTES),
                  forgery->second_child);
    assert_true(builder_add_page(builder, FIRST_TOP_PAGE, page, &error));
    for (uint32_t leaf = 0; leaf < 2; leaf++) {
        tree_page_init(page, 0, 0, NO_PAGE);
        for (size_t i = 0; i < 2; i++)
            *tree_page_insert(page, i, slice_of_text(forgery->keys[leaf][i]), 1) = 0;
        assert_true(builder_add_page(builder, FIRST_FREE_PAGE + leaf, page, &error));
    }
    const uint64_t items[STORE_TREES] = {forgery->items};
    assert_true(builder_finish(builder, items, slice_of(NULL, 0), &error));
    assert_true(builder_install(builder, &error));
    builder_free(builder);
}

static void the_check_finds_a_misshapen_tree(void **state)
{
    (void)state;
    const uint32_t second = FIRST_FREE_PAGE + 1;
    const struct forgery forgeries[] = {
        {{{"a", "b"}, {"m", "n"}}, second, 4, NULL},
        {{{"b", "a"}, {"m", "n"}}, second, 4, "malformed"},
        {{{"a", "m"}, {"n", "o"}}, second, 4, "malformed"},
        {{{"a", "b"}, {"l", "n"}}, second, 4, "malformed"},
        {{{"a", "b"}, {"m", "n"}}, second, 5, "count of items"},
        {{{"a", "b"}, {"m", "n"}}, second - 1, 4, "twice-used"},
        {{{"a", "b"}, {"m", "n"}}, second + 1, 4, "missing"},
        {{{"a", "b"}, {"m", "n"}}, NO_PAGE, 2, "no tree owns"},
    };
    for (size_t i = 0; i < COUNT_OF(forgeries); i++) {
        struct sim_disk *disk = sim_disk_new(1);
        struct store_check check;
        struct error error;
        forge(sim_disk_seam(disk), &forgeries[i]);
        assert_int_equal(store_check(sim_disk_seam(disk), &check, &error), !forgeries[i].complaint);
        assert_true(!forgeries[i].complaint || strstr(error.text, forgeries[i].complaint));
        buffer_free(&check.note);
        sim_disk_free(disk);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flipped_bit_is_found_in_every_used_block),
        cmocka_unit_test(a_whole_page_in_the_wrong_block_is_found),
        cmocka_unit_test(a_flipped_bit_in_one_root_costs_nothing_and_is_mended),
        cmocka_unit_test(a_file_cut_short_is_refused),
        cmocka_unit_test(a_newer_format_in_either_root_is_refused_untouched),
        cmocka_unit_test(a_damaged_export_is_refused_and_leaves_the_store_alone),
        cmocka_unit_test(an_import_mends_a_store_that_a_snapshot_found_damaged),
        cmocka_unit_test(the_check_finds_a_misshapen_tree),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

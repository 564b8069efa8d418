/* Page files that are wrong behind valid checksums. A store may fail on one, but must not crash or
 * wait for ever. */
#include "node/storage/builder.h"
#include "node/storage/overflow.h"
#include "node/storage/page_table.h"
#include "tests/unit/storage/rig.h"

enum page_id {
    TOP = 1,
    OTHER_TOP,
    INNER = 9,
    LEAF = INNER + 2,
    DATA = LEAF + 4,
    LIST,
    LISTED_DATA,
    PAGE_LIMIT,
};

/* In the order in which `draw` uses them. */
static const uint32_t true_links[] = {
    INNER, INNER + 1, LEAF, LEAF + 1, LEAF + 2, LEAF + 3, DATA, LIST, LISTED_DATA,
};

static uint8_t pages[PAGE_LIMIT][PAGE_BYTES];
static const uint8_t zeros[3 * PAGE_BYTES];

static uint8_t *add_entry(uint32_t page, const char *key, size_t payload_size)
{
    return tree_page_insert(pages[page], tree_page_count(pages[page]), slice_of_text(key),
                            payload_size);
}

static void draw_inner(uint32_t page, unsigned level, const char *separator, const uint32_t *links)
{
    tree_page_init(pages[page], 0, level, links[0]);
    store_u32(add_entry(page, separator, TREE_CHILD_BYTES), links[1]);
}

static void draw_large_value(uint32_t leaf, const char *key, size_t size, uint32_t link)
{
    struct payload payload = {.item.size = size, .overflows = true, .links = {link}};
    payload_encode(&payload, add_entry(leaf, key, payload_size(&payload)));
}

/* Three levels, with one of the keys a to d in each leaf. */
static void draw(const uint32_t *links)
{
    memset(pages, 0, sizeof pages);
    tree_page_init(pages[OTHER_TOP], 1, 0, NO_PAGE);
    draw_inner(TOP, 2, "c", links);
    draw_inner(INNER, 1, "b", links + 2);
    draw_inner(INNER + 1, 1, "d", links + 4);
    draw_large_value(LEAF, "a", PAGE_BYTES, links[6]);
    add_entry(LEAF + 1, "b", 1);
    draw_large_value(LEAF + 2, "c", 8 * PAGE_BYTES, links[7]);
    add_entry(LEAF + 3, "d", 1);
    pages[DATA][0] = pages[LISTED_DATA][0] = OVERFLOW_DATA;
    pages[LIST][0] = OVERFLOW_LIST;
    store_u32(pages[LIST] + overflow_link_at(0), links[8]);
}

/* `further_page` is NO_PAGE, or the id of one more page. */
static struct rig open_drawing(uint32_t further_page)
{
    struct rig rig = {.disk = sim_disk_new(1), .cache_size = STORE_CACHE_SIZE_MIN};
    struct builder *builder = builder_new(sim_disk_seam(rig.disk), BUILDER_CREATE_NAME, &rig.error);
    for (uint32_t page = TOP; page < PAGE_LIMIT; page = page == OTHER_TOP ? INNER : page + 1)
        assert_true(builder_add_page(builder, page, pages[page], &rig.error));
    assert_true(!further_page || builder_add_page(builder, further_page, zeros, &rig.error));
    assert_true(builder_finish(builder, (uint64_t[STORE_TREES]){4}, slice_of(NULL, 0), &rig.error));
    assert_true(builder_install(builder, &rig.error));
    builder_free(builder);
    assert_true(rig_open(&rig));
    return rig;
}

static struct store_key key_of(const char *text)
{
    return (struct store_key){0, slice_of_text(text)};
}

static void assert_damaged(struct rig *rig)
{
    assert_non_null(store_failure(rig->store));
    assert_int_equal(store_failure(rig->store)->kind, ERROR_DAMAGED);
}

static void patch_each(struct store_worker *worker)
{
    for (char key[] = "a"; *key <= 'd'; ++*key)
        store_patch(worker, key_of(key), 0, slice_of(zeros, sizeof zeros));
}

static void delete_upwards(struct store_worker *worker)
{
    for (char key[] = "a"; *key <= 'd'; ++*key)
        store_delete(worker, key_of(key));
}

static void delete_downwards(struct store_worker *worker)
{
    for (char key[] = "d"; *key >= 'a'; --*key)
        store_delete(worker, key_of(key));
}

static void split_each(struct store_worker *worker)
{
    for (size_t size = 1500; size <= 3900; size += 1200)
        for (char key[] = "a0"; key[1] <= '3'; key[1]++)
            for (key[0] = 'a'; key[0] <= 'd'; key[0]++)
                store_put(worker, key_of(key), (struct item_info){0}, slice_of(zeros, size));
}

static void ignore(void *context)
{
    (void)context;
}

static void clear(struct store_worker *worker)
{
    store_clear(worker, 0, ignore, NULL);
}

/* Returns how many of the uses failed the store. */
static size_t use_in_every_way(void)
{
    static void (*const uses[])(struct store_worker *) = {patch_each, delete_upwards,
                                                          delete_downwards, split_each, clear};
    size_t failures = 0;
    for (size_t i = 0; i < COUNT_OF(uses); i++) {
        struct rig rig = open_drawing(NO_PAGE);
        uses[i](rig.worker);
        if (store_failure(rig.store)) {
            assert_damaged(&rig);
            failures++;
        }
        rig_destroy(&rig);
    }
    return failures;
}

static void any_link_may_name_any_page(void **state)
{
    (void)state;
    draw(true_links);
    assert_int_equal(use_in_every_way(), 0);
    for (size_t i = 0; i < COUNT_OF(true_links); i++) {
        uint32_t links[COUNT_OF(true_links)];
        memcpy(links, true_links, sizeof links);
        size_t failures = 0;
        for (links[i] = NO_PAGE; links[i] <= PAGE_LIMIT; links[i]++) {
            draw(links);
            failures += use_in_every_way();
        }
        assert_true(failures > 0);
    }
}

static void records_that_overlap_are_refused(void **state)
{
    (void)state;
    draw(true_links);
    add_entry(LEAF + 3, "e", 1);
    uint8_t *slots = pages[LEAF + 3] + TREE_PAGE_HEADER_BYTES;
    assert_true(tree_page_is_sound(pages[LEAF + 3]));
    memcpy(slots + 8, slots, 8);
    assert_false(tree_page_is_sound(pages[LEAF + 3]));
}

static void entries_that_leave_no_room_to_grow_fail_the_store(void **state)
{
    (void)state;
    draw(true_links);
    tree_page_init(pages[LEAF + 3], 0, 0, NO_PAGE);
    add_entry(LEAF + 3, "d", TREE_ENTRY_BYTES_MAX - tree_entry_bytes(1, 0));
    struct rig rig = open_drawing(NO_PAGE);
    struct item_info info = {1, 1};
    store_set_info(rig.worker, key_of("d"), info);
    store_put(rig.worker, key_of("e"), info, slice_of(zeros, 4043));
    assert_damaged(&rig);
    rig_destroy(&rig);
}

static bool stop_below_d(void *context, struct store_key key, const struct item *item,
                         struct slice value)
{
    (void)context, (void)item, (void)value;
    return key.bytes.data[0] >= 'd';
}

static void a_scan_that_stops_outside_its_range_fails_the_store(void **state)
{
    (void)state;
    draw(true_links);
    add_entry(LEAF + 3, "e", 1);
    add_entry(LEAF + 3, "a", 1);
    struct rig rig = open_drawing(NO_PAGE);
    store_scan(rig.worker, &(struct store_range){.start = slice_of_text("d")}, stop_below_d, NULL);
    assert_damaged(&rig);
    rig_destroy(&rig);
}

static void a_file_stays_long_enough_for_its_highest_id(void **state)
{
    (void)state;
    const uint32_t high_page = 3 << 19;
    draw(true_links);
    struct rig rig = open_drawing(high_page);
    for (store_compact(rig.store); store_is_compacting(rig.store);)
        assert_true(rig_checkpoint(&rig, ""));
    uint64_t blocks = rig_statistics(&rig).file_pages;
    assert_int_equal(blocks, page_table_file_blocks_min(high_page + 1));
    rig_close(&rig);
    assert_true(rig_open(&rig));
    rig_destroy(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_link_may_name_any_page),
        cmocka_unit_test(records_that_overlap_are_refused),
        cmocka_unit_test(entries_that_leave_no_room_to_grow_fail_the_store),
        cmocka_unit_test(a_scan_that_stops_outside_its_range_fails_the_store),
        cmocka_unit_test(a_file_stays_long_enough_for_its_highest_id),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

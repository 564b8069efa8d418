/* The store's building blocks, each alone. */
#include <stdlib.h>

#include "common/base/random.h"
#include "node/storage/free_set.h"
#include "node/storage/page_table.h"
#include "node/storage/payload.h"
#include "tests/unit/storage/rig.h"

static void a_free_set_gives_low_numbers_singly_and_runs_in_bulk(void **state)
{
    (void)state;
    struct free_set set = {0};
    uint32_t numbers[300];
    free_set_resize(&set, 200);
    assert_int_equal(free_set_take(&set, numbers, 300), 200);
    assert_false(free_set_claim(&set, 5) || free_set_claim(&set, 200));
    free_set_release(&set, 5);
    for (uint64_t number = 100; number < 200; number++)
        free_set_release(&set, number);
    assert_int_equal(free_set_taken_limit(&set), 100);

    assert_int_equal(free_set_take(&set, numbers, 32), 32);
    for (uint32_t i = 0; i < 32; i++)
        assert_int_equal(numbers[i], 128 + i);
    assert_int_equal(free_set_take(&set, numbers, 1), 1);
    assert_int_equal(numbers[0], 5);
    free_set_resize(&set, free_set_taken_limit(&set));
    assert_int_equal(set.free_count, 28);
    free_set_destroy(&set);
}

/* Writes the table, asserts that it reads back the same, and returns the blocks that it took. */
static size_t write_and_reload(struct page_table *table, struct block_exchange *exchange)
{
    struct error error;
    struct place top;
    struct page_table loaded = {0};
    size_t before = exchange->supply_used;
    assert_true(page_table_write(table, exchange, &top, &error));
    assert_true(page_writer_drain(exchange->writer, &error));
    assert_true(
        page_table_load(&loaded, exchange->writer->file, page_table_limit(table), top, &error));
    assert_int_equal(loaded.page_count, table->page_count);
    for (uint32_t page = 0; page <= page_table_limit(table); page++) {
        struct place place = page_table_get(table, page);
        assert_true(page_table_get(&loaded, page).block == place.block &&
                    page_table_get(&loaded, page).checksum == place.checksum);
    }
    page_table_destroy(&loaded);
    return exchange->supply_used - before;
}

static void a_page_table_writes_only_the_paths_that_changed(void **state)
{
    (void)state;
    struct error error;
    struct sim_disk *disk = sim_disk_new(1);
    struct page_file file;
    struct page_writer writer;
    page_file_init(&file, sim_disk_seam(disk), "table");
    assert_true(page_file_open(&file, FILE_CREATE, &error));
    page_writer_init(&writer, &file, 2);
    struct block_exchange exchange = {.writer = &writer};
    for (uint32_t block = ROOT_COPIES; block < 50; block++)
        *block_list_extend(&exchange.supply, 1) = block;

    struct page_table table = {0};
    const uint32_t far_page = TABLE_FANOUT * TABLE_FANOUT + 1;
    assert_int_equal(write_and_reload(&table, &exchange), 0);
    assert_int_equal(page_table_set(&table, 1, (struct place){101, 1}), NO_BLOCK);
    assert_int_equal(write_and_reload(&table, &exchange), 1);
    /* Two more levels: the new page's path, and a page that takes in the old top. */
    page_table_set(&table, far_page, (struct place){102, 2});
    assert_int_equal(write_and_reload(&table, &exchange), 4);
    assert_in_range(page_table_blocks_needed(far_page + 1, 1), 4, 5);
    assert_int_equal(page_table_set(&table, 1, (struct place){103, 3}), 101);
    assert_int_equal(write_and_reload(&table, &exchange), 3);
    assert_int_equal(page_table_set(&table, far_page, (struct place){0}), 102);
    assert_int_equal(write_and_reload(&table, &exchange), 1);
    assert_int_equal(exchange.supply_used - exchange.replaced.count, 3);

    page_table_destroy(&table);
    block_exchange_destroy(&exchange);
    page_writer_destroy(&writer);
    page_file_destroy(&file);
    sim_disk_free(disk);
}

static void fill_leaf(uint8_t *page, uint64_t *random)
{
    uint8_t room[NUMBERED_KEY_SIZE];
    tree_page_init(page, 0, 0, NO_PAGE);
    while (tree_page_has_room(page, tree_entry_bytes(sizeof room, 20))) {
        struct slice key = numbered_key(room, random_below(random, 1000000)).bytes;
        key.size -= random_below(random, 4);
        bool found;
        size_t position = tree_page_search(page, key, &found);
        if (found)
            tree_page_remove(page, position);
        memset(tree_page_insert(page, position, key, 20), key.data[key.size - 1], 20);
    }
}

static void a_split_and_a_merge_undo_each_other(void **state)
{
    (void)state;
    uint8_t whole[PAGE_BYTES] = {0};
    uint8_t left[PAGE_BYTES];
    uint8_t right[PAGE_BYTES] = {0};
    uint64_t random = 1;
    fill_leaf(whole, &random);
    for (size_t point = 1; point < tree_page_count(whole); point++) {
        struct slice separator = tree_page_separator(whole, point);
        memcpy(left, whole, PAGE_BYTES);
        tree_page_split(left, point, right);
        assert_true(tree_page_is_sound(right) && tree_page_is_ordered(right));
        assert_true(slice_compare(tree_page_entry(left, point - 1).key, separator) < 0);
        assert_true(slice_compare(separator, tree_page_entry(right, 0).key) <= 0);
        tree_page_merge(left, separator, right);
        assert_true(tree_page_is_sound(left) && tree_page_is_ordered(left));
        assert_int_equal(tree_page_count(left), tree_page_count(whole));
        for (size_t i = 0; i < tree_page_count(whole); i++) {
            bool found;
            struct tree_entry entry = tree_page_entry(whole, i);
            assert_true(tree_page_search(left, entry.key, &found) == i && found);
            assert_true(slice_equal(tree_page_entry(left, i).payload, entry.payload));
        }
    }
}

static void assert_inside(const uint8_t *page, struct slice bytes)
{
    assert_true(bytes.data >= page && bytes.data + bytes.size <= page + PAGE_BYTES);
}

/* The page is on the heap, so that the address sanitizer sees any stray read too. */
static void readers_stay_inside_a_torn_page(void **state)
{
    (void)state;
    uint8_t *page = allocate(PAGE_BYTES);
    uint64_t random = 1;
    for (size_t round = 0; round < 300; round++) {
        fill_leaf(page, &random);
        size_t start = round % 2 ? random_below(&random, 1000) : 2;
        fill_randomly(page + start, 64 + random_below(&random, PAGE_BYTES - 64 - start), round);
        assert_false(tree_page_is_sound(page));
        for (size_t i = 0; i < tree_page_count(page); i++) {
            struct tree_entry entry = tree_page_entry(page, i);
            assert_inside(page, entry.key);
            assert_inside(page, entry.payload);
            bool found;
            assert_in_range(tree_page_search(page, entry.key, &found), 0, tree_page_count(page));
            tree_page_child(page, i + 1);
            struct payload payload;
            if (payload_decode(entry.payload, &payload) && !payload.overflows)
                assert_inside(page, slice_of(payload.value, payload.item.size));
        }
    }
    free(page);
}

static void workers_are_limited_and_their_counts_outlive_them(void **state)
{
    (void)state;
    struct rig rig = rig_create(STORE_CACHE_SIZE_MIN);
    struct store_worker *workers[STORE_WORKERS_MAX - 1];
    for (size_t i = 0; i < COUNT_OF(workers); i++) {
        uint8_t key[NUMBERED_KEY_SIZE];
        workers[i] = store_worker_new(rig.store);
        store_enter(workers[i]);
        assert_int_equal(store_patch(workers[i], numbered_key(key, i), 0, slice_of(NULL, 0)),
                         STORE_OK);
        store_leave(workers[i]);
    }
    assert_null(store_worker_new(rig.store));
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        store_worker_free(workers[i]);
    assert_int_equal(rig_delete(&rig, 0), STORE_OK);
    assert_int_equal(store_count(rig.store, 0), COUNT_OF(workers) - 1);
    assert_ptr_equal(store_worker_new(rig.store), workers[0]);
    store_worker_free(workers[0]);
    rig_destroy(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_free_set_gives_low_numbers_singly_and_runs_in_bulk),
        cmocka_unit_test(a_page_table_writes_only_the_paths_that_changed),
        cmocka_unit_test(a_split_and_a_merge_undo_each_other),
        cmocka_unit_test(readers_stay_inside_a_torn_page),
        cmocka_unit_test(workers_are_limited_and_their_counts_outlive_them),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include <stdlib.h>

#include "common/base/memory.h"
#include "node/txn/table.h"
#include "tests/unit/txn/rig.h"

enum {
    HASHES = 3000,
    ENTRIES = 3 * HASHES,
};

/* Pairs of hashes share a bucket at every size. */
static uint64_t hash_of(size_t index)
{
    return index % HASHES / 2 | (uint64_t)(index % 2) << 40;
}

static void assert_each_hash_has(const struct table *table, size_t expected)
{
    for (size_t i = 0; i < HASHES; i++) {
        size_t count = 0;
        for (struct table_entry *at = table_first(table, hash_of(i)); at; at = table_next(at)) {
            assert_int_equal(at->hash, hash_of(i));
            count++;
        }
        assert_int_equal(count, expected);
    }
}

TEST(entries_are_found_through_growth_and_removal)
{
    struct table table = {0};
    struct table_entry *entries = allocate(ENTRIES * sizeof *entries);
    for (size_t i = 0; i < ENTRIES; i++)
        table_insert(&table, &entries[i], hash_of(i));
    for (size_t left = 3; left > 0; left--) {
        assert_each_hash_has(&table, left);
        for (size_t i = 0; i < HASHES; i++)
            table_remove(&table, &entries[(left + 1) % 3 * HASHES + i]);
    }
    assert_each_hash_has(&table, 0);
    assert_int_equal(table.bucket_count, 0);
    free(entries);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(entries_are_found_through_growth_and_removal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

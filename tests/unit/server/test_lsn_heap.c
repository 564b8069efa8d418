/* The heap of parked connections, against a scan of all its entries. */
#include "common/base/numbers.h"
#include "common/base/random.h"
#include "node/server/lsn_heap.h"
#include "tests/support/cmocka.h"

TEST(the_lowest_entry_comes_first)
{
    struct lsn_heap heaps[2] = {0};
    struct lsn_heap_entry entries[200] = {0};
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        struct lsn_heap *heap = &heaps[random_below(&seed, COUNT_OF(heaps))];
        struct lsn_heap_entry *entry = &entries[random_below(&seed, COUNT_OF(entries))];
        uint64_t lsn = random_below(&seed, 500);
        uint64_t action = random_below(&seed, 6);
        if (action > 1) {
            lsn_heap_put(heap, entry, lsn);
        } else if (action == 1) {
            lsn_heap_remove(entry);
        } else {
            uint64_t lowest = UINT64_MAX;
            for (size_t i = 0; i < COUNT_OF(entries); i++)
                if (entries[i].heap == heap)
                    lowest = min_u64(lowest, entries[i].lsn);
            entry = lsn_heap_take(heap, lsn);
            assert_int_equal(entry ? entry->lsn : UINT64_MAX, lowest <= lsn ? lowest : UINT64_MAX);
        }
    }
    lsn_heap_free(&heaps[0]);
    lsn_heap_free(&heaps[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_lowest_entry_comes_first),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

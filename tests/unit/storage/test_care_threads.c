/* Compaction and scrubbing, beside readers and writers and on a full disk. */
#include <pthread.h>
#include <stdatomic.h>

#include "node/storage/page.h"
#include "node/storage/scrub.h"
#include "tests/unit/storage/rig.h"

#define ITEMS 1500
#define VALUE_SIZE 3000

/* Only the last fifth is left, at the end of the file. */
#define FIRST_KEPT (ITEMS - ITEMS / 5)

static void fill_and_thin(struct rig *rig)
{
    for (uint64_t i = 0; i < ITEMS; i++)
        assert_int_equal(rig_put(rig, i, VALUE_SIZE, 1), STORE_OK);
    assert_true(rig_checkpoint(rig, "full"));
    for (uint64_t i = 0; i < FIRST_KEPT; i++)
        assert_int_equal(rig_delete(rig, i), STORE_OK);
}

static struct rig thinned_store(void)
{
    struct rig rig = rig_create(STORE_CACHE_SIZE_MIN);
    fill_and_thin(&rig);
    return rig;
}

static void compact(struct rig *rig)
{
    store_compact(rig->store);
    while (store_is_compacting(rig->store))
        assert_true(rig_checkpoint(rig, "compact"));
}

static bool is_packed(struct rig *rig)
{
    struct store_statistics statistics = rig_statistics(rig);
    return statistics.file_pages < statistics.live_pages + 100;
}

static void checkpoints_alone_leave_the_file_long_and_a_compaction_packs_it(void **state)
{
    (void)state;
    struct rig rig = thinned_store();
    uint64_t digest = rig_digest(&rig);
    assert_true(rig_checkpoint(&rig, "thin") && rig_checkpoint(&rig, "thin"));
    assert_false(is_packed(&rig));
    sim_disk_set_full(rig.disk, true);
    compact(&rig);
    assert_true(is_packed(&rig));
    assert_false(store_is_full(rig.store));
    assert_int_equal(rig_check(&rig).file_pages, rig_statistics(&rig).file_pages);
    assert_int_equal(rig_digest(&rig), digest);
    rig_destroy(&rig);
}

static void a_snapshot_keeps_its_blocks_through_a_compaction(void **state)
{
    (void)state;
    struct rig rig = thinned_store();
    assert_true(rig_checkpoint(&rig, "thin"));
    struct snapshot *snapshot = snapshot_pin(rig.store);
    compact(&rig);
    assert_false(is_packed(&rig));
    assert_int_equal(digest_of_snapshot(snapshot), rig_digest(&rig));
    snapshot_free(snapshot);
    compact(&rig);
    assert_true(is_packed(&rig));
    rig_destroy(&rig);
}

static void moves_survive_writes_to_the_same_pages_and_an_abandoned_cut(void **state)
{
    (void)state;
    struct rig rig = thinned_store();
    assert_true(rig_checkpoint(&rig, "thin"));
    store_compact(rig.store);
    rig_cut(&rig);
    uint64_t rewritten = FIRST_KEPT;
    for (bool done = false; !done; rewritten += 7) {
        assert_true(store_flush(rig.store, &done, &rig.error));
        assert_int_equal(rig_put(&rig, rewritten, VALUE_SIZE, 2), STORE_OK);
    }
    assert_true(rig_statistics(&rig).moved_pages > 0);
    store_abandon_cut(rig.store);
    compact(&rig);
    rig_close(&rig);
    assert_true(rig_open(&rig) && is_packed(&rig));
    for (uint64_t i = FIRST_KEPT; i < ITEMS; i++) {
        bool is_new = i < rewritten && (i - FIRST_KEPT) % 7 == 0;
        assert_int_equal(rig_get(&rig, i, VALUE_SIZE, is_new ? 2 : 1), STORE_OK);
    }
    rig_check(&rig);
    rig_destroy(&rig);
}

/* A disk whose next read is overtaken by a whole compaction, as a descheduled thread's may be. */
static struct {
    struct disk_ops ops;
    const struct disk_ops *real_ops;
    struct rig *rig;
} slow;

static bool read_late(struct file *file, uint64_t offset, void *to, size_t size,
                      struct error *error)
{
    file->disk->ops = slow.real_ops;
    assert_true(rig_publish(slow.rig, slice_of_text("compact")));
    return file_read(file, offset, to, size, error);
}

static void a_read_follows_a_page_that_moves_under_it(void **state)
{
    (void)state;
    struct rig rig = thinned_store();
    assert_true(rig_checkpoint(&rig, "thin"));
    rig_close(&rig);
    assert_true(rig_open(&rig));
    assert_int_equal(rig_get(&rig, FIRST_KEPT, VALUE_SIZE, 1), STORE_OK);
    store_compact(rig.store);
    rig_cut(&rig);

    struct disk *disk = sim_disk_seam(rig.disk);
    slow.rig = &rig;
    slow.real_ops = disk->ops;
    slow.ops = *disk->ops;
    slow.ops.read = read_late;
    disk->ops = &slow.ops;
    assert_int_equal(rig_get(&rig, ITEMS - 50, VALUE_SIZE, 1), STORE_OK);
    assert_true(is_packed(&rig));
    rig_destroy(&rig);
}

static bool scrub(struct rig *rig, bool *mended)
{
    uint64_t size;
    for (struct scrub_position position = {0}; !position.ended;)
        if (!scrub_step(rig->store, &position, &size, mended, &rig->error))
            return false;
    return true;
}

struct bystander {
    struct store *store;
    atomic_bool stopping;
    _Atomic uint64_t failures;
};

static void *read_and_rewrite(void *context)
{
    struct bystander *bystander = context;
    struct rig own = {.worker = store_worker_new(bystander->store)};
    for (uint64_t turn = 0; !bystander->stopping; turn++) {
        uint64_t number = FIRST_KEPT + turn * 37 % (ITEMS - FIRST_KEPT);
        store_enter(own.worker);
        bystander->failures += (turn % 16 ? rig_get(&own, number, VALUE_SIZE, 1)
                                          : rig_put(&own, number, VALUE_SIZE, 1)) != STORE_OK;
        store_leave(own.worker);
    }
    store_worker_free(own.worker);
    return NULL;
}

static void another_thread_reads_and_writes_throughout(void **state)
{
    (void)state;
    struct rig rig = thinned_store();
    uint64_t digest = rig_digest(&rig);
    struct bystander bystander = {.store = rig.store};
    pthread_t thread;
    bool mended;
    assert_int_equal(pthread_create(&thread, NULL, read_and_rewrite, &bystander), 0);
    compact(&rig);
    assert_true(scrub(&rig, &mended));
    bystander.stopping = true;
    pthread_join(thread, NULL);
    assert_int_equal(bystander.failures, 0);
    assert_int_equal(rig_digest(&rig), digest);
    rig_check(&rig);
    rig_destroy(&rig);
}

static void a_scrub_notices_a_flipped_bit_in_exactly_the_blocks_that_are_in_use(void **state)
{
    (void)state;
    struct rig base = rig_create(STORE_CACHE_SIZE_MIN);
    for (uint64_t i = 0; i < 100; i++)
        rig_put(&base, i, i == 5 ? 50000 : VALUE_SIZE, 1);
    assert_true(rig_checkpoint(&base, "note"));
    struct store_check check = rig_check(&base);
    uint64_t noticed = 0;
    for (uint64_t block = 0; block < check.file_pages; block++) {
        struct rig rig = {.disk = sim_disk_clone(base.disk, 1), .cache_size = base.cache_size};
        bool mended = false;
        assert_true(rig_open(&rig) && sim_disk_flip(rig.disk, "pages", block * PAGE_BYTES + 30, 2));
        if (scrub(&rig, &mended))
            assert_false(rig_check(&rig).root_copy_damaged);
        else
            assert_int_equal(store_failure(rig.store)->kind, ERROR_DAMAGED);
        assert_int_equal(mended, block < ROOT_COPIES);
        noticed += mended || store_failure(rig.store);
        rig_destroy(&rig);
    }
    assert_int_equal(noticed, check.used_pages);
    rig_destroy(&base);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(checkpoints_alone_leave_the_file_long_and_a_compaction_packs_it),
        cmocka_unit_test(a_snapshot_keeps_its_blocks_through_a_compaction),
        cmocka_unit_test(moves_survive_writes_to_the_same_pages_and_an_abandoned_cut),
        cmocka_unit_test(a_read_follows_a_page_that_moves_under_it),
        cmocka_unit_test(another_thread_reads_and_writes_throughout),
        cmocka_unit_test(a_scrub_notices_a_flipped_bit_in_exactly_the_blocks_that_are_in_use),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

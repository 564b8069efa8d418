/* A crash at every write and sync leaves exactly the old checkpoint or the new one. */
#include "tests/unit/storage/rig.h"

#define ITEMS 160
#define POWER_CUT_SEEDS 3

/* What recovery may find: the contents that go with the notes "old" and "new". */
struct outcomes {
    uint64_t old_digest;
    uint64_t new_digest;
    unsigned old_count;
    unsigned new_count;
};

static void write_items(struct rig *rig, uint64_t version, uint64_t stride)
{
    for (uint64_t i = version % stride; i < ITEMS; i += stride) {
        if ((i + version) % 7 == 0)
            rig_delete(rig, i);
        else
            rig_put(rig, i, i % 50 == 1 ? 40000 : 700 + (i + version) * 131 % 1500, version);
    }
}

static struct rig old_store(struct outcomes *outcomes)
{
    struct rig rig = rig_create(STORE_CACHE_SIZE_MIN);
    for (uint64_t version = 1; version <= 2; version++) {
        write_items(&rig, version, version);
        assert_true(rig_checkpoint(&rig, "old"));
    }
    outcomes->old_digest = rig_digest(&rig);
    rig_close(&rig);
    return rig;
}

static struct rig clone_of(const struct rig *rig, uint64_t seed)
{
    return (struct rig){.disk = sim_disk_clone(rig->disk, seed), .cache_size = rig->cache_size};
}

/* Returns whether the store, which is open, holds the new checkpoint. */
static bool holds_new(struct rig *rig, const struct outcomes *outcomes)
{
    bool is_new = slice_equal(store_note(rig->store), slice_of_text("new"));
    assert_true(is_new || slice_equal(store_note(rig->store), slice_of_text("old")));
    assert_int_equal(rig_digest(rig), is_new ? outcomes->new_digest : outcomes->old_digest);
    return is_new;
}

static bool recovers_new(struct rig *rig, const struct outcomes *outcomes)
{
    rig_check(rig);
    assert_true(rig_open(rig));
    assert_false(rig_check(rig).root_copy_damaged);
    return holds_new(rig, outcomes);
}

static void cut_the_power(const struct rig *crashed, struct outcomes *outcomes, bool must_be_new)
{
    for (enum power_cut kind = POWER_CUT_DROP; kind <= POWER_CUT_REORDER; kind++) {
        for (uint64_t seed = 0; seed < (kind == POWER_CUT_DROP ? 1 : POWER_CUT_SEEDS); seed++) {
            struct rig rig = clone_of(crashed, sim_disk_changes(crashed->disk) * 16 + seed);
            sim_disk_power_cut(rig.disk, kind);
            bool is_new = recovers_new(&rig, outcomes);
            assert_true(is_new || !must_be_new);
            ++*(is_new ? &outcomes->new_count : &outcomes->old_count);
            rig_destroy(&rig);
        }
    }
}

/* What a restart finds in the system's cache must last, though the process then goes on to reuse
 * blocks and the power fails. */
static void restart_and_cut_the_power(const struct rig *crashed, const struct outcomes *outcomes)
{
    struct rig rig = clone_of(crashed, sim_disk_changes(crashed->disk));
    bool is_new = recovers_new(&rig, outcomes);
    write_items(&rig, 9, 1);
    rig_close(&rig);
    sim_disk_power_cut(rig.disk,
                       sim_disk_changes(crashed->disk) % 2 ? POWER_CUT_REORDER : POWER_CUT_DROP);
    assert_int_equal(recovers_new(&rig, outcomes), is_new);
    rig_destroy(&rig);
}

/* True if it got as far as to promise the new checkpoint. */
typedef bool scenario_fn(struct rig *rig, const void *context);

static void crash_everywhere(scenario_fn *scenario, const void *context, struct rig *base,
                             struct outcomes *outcomes)
{
    bool stopped = true;
    for (uint64_t changes = 0; stopped; changes++) {
        struct rig rig = clone_of(base, changes);
        sim_disk_stop_after(rig.disk, changes);
        bool promised = rig_open(&rig) && scenario(&rig, context);
        stopped = sim_disk_stopped(rig.disk);
        assert_true(stopped || promised);
        rig_close(&rig);
        cut_the_power(&rig, outcomes, promised);
        restart_and_cut_the_power(&rig, outcomes);
        rig_destroy(&rig);
    }
    assert_true(outcomes->old_count > 0 && outcomes->new_count > 0);
    rig_destroy(base);
}

static bool checkpoint_beside_writes(struct rig *rig, const void *context)
{
    (void)context;
    write_items(rig, 3, 2);
    rig_cut(rig);
    write_items(rig, 4, 5);
    return rig_publish(rig, slice_of_text("new"));
}

static uint64_t new_digest(const struct rig *base)
{
    struct rig rig = clone_of(base, 0);
    assert_true(rig_open(&rig));
    write_items(&rig, 3, 2);
    uint64_t digest = rig_digest(&rig);
    rig_destroy(&rig);
    return digest;
}

static void a_crash_during_a_checkpoint(void **state)
{
    (void)state;
    struct outcomes outcomes = {0};
    struct rig base = old_store(&outcomes);
    outcomes.new_digest = new_digest(&base);
    crash_everywhere(checkpoint_beside_writes, NULL, &base, &outcomes);
}

static bool compact(struct rig *rig, const void *context)
{
    (void)context;
    uint64_t file_pages = rig_statistics(rig).file_pages;
    write_items(rig, 3, 2);
    store_compact(rig->store);
    while (store_is_compacting(rig->store))
        if (!rig_checkpoint(rig, "new"))
            return false;
    assert_true(rig_statistics(rig).moved_pages > 0);
    assert_true(rig_statistics(rig).file_pages < file_pages / 2);
    return true;
}

/* The items come after ballast, and so keep the end of the file in use once that has gone. */
static void a_crash_during_a_compaction(void **state)
{
    (void)state;
    struct rig base = rig_create(STORE_CACHE_SIZE_MIN);
    rig_put(&base, ITEMS, 2 * MIB, 1);
    assert_true(rig_checkpoint(&base, "old"));
    write_items(&base, 1, 1);
    rig_put(&base, ITEMS + 1, 200 * KIB, 1);
    rig_delete(&base, ITEMS);
    assert_true(rig_checkpoint(&base, "old"));
    struct outcomes outcomes = {.old_digest = rig_digest(&base)};
    rig_close(&base);
    outcomes.new_digest = new_digest(&base);
    crash_everywhere(compact, NULL, &base, &outcomes);
}

static bool install_export(struct rig *rig, const void *export)
{
    return rig_import(rig, buffer_slice(export));
}

static void a_crash_during_an_import(void **state)
{
    (void)state;
    struct outcomes outcomes = {0};
    struct rig source = rig_create(STORE_CACHE_SIZE_MIN);
    write_items(&source, 5, 2);
    assert_true(rig_checkpoint(&source, "new"));
    outcomes.new_digest = rig_digest(&source);
    struct buffer export = rig_export(&source);
    rig_destroy(&source);

    struct rig base = old_store(&outcomes);
    crash_everywhere(install_export, &export, &base, &outcomes);
    buffer_free(&export);
}

static void a_crash_during_creation_leaves_no_store_or_an_empty_one(void **state)
{
    (void)state;
    for (uint64_t changes = 0, created = 0; !created; changes++) {
        struct rig rig = {.disk = sim_disk_new(changes), .cache_size = STORE_CACHE_SIZE_MIN};
        struct store_config config = {sim_disk_seam(rig.disk), rig.cache_size, true};
        sim_disk_stop_after(rig.disk, changes);
        struct store *store = store_open(&config, &rig.error);
        created = store != NULL;
        store_close(store);
        sim_disk_power_cut(rig.disk, POWER_CUT_REORDER);
        if (rig_open(&rig))
            assert_int_equal(rig_digest(&rig), 0);
        else
            assert_true(!created && rig.error.kind == ERROR_NOT_FOUND);
        rig_destroy(&rig);
    }
}

/* The restart reads writes that the failed sync has doomed. */
static void a_failed_sync_is_final_and_a_restart_does_not_trust_it(void **state)
{
    (void)state;
    struct outcomes outcomes = {0};
    struct rig base = old_store(&outcomes);
    outcomes.new_digest = new_digest(&base);
    for (uint64_t syncs = 0; syncs < 3; syncs++) {
        struct rig rig = clone_of(&base, syncs);
        assert_true(rig_open(&rig));
        sim_disk_fail_sync(rig.disk, syncs);
        assert_false(checkpoint_beside_writes(&rig, NULL));
        assert_int_equal(store_failure(rig.store)->kind, ERROR_IO);
        uint64_t changes = sim_disk_changes(rig.disk);
        assert_false(store_publish(rig.store, slice_of_text("new"), &rig.error));
        assert_int_equal(rig_put(&rig, 1, 1, 1), STORE_FAILED);
        assert_int_equal(rig_get(&rig, ITEMS, 1, 1), STORE_FAILED);
        rig_close(&rig);
        assert_int_equal(sim_disk_changes(rig.disk), changes);

        sim_disk_kill(rig.disk);
        bool is_new = recovers_new(&rig, &outcomes);
        rig_close(&rig);
        sim_disk_power_cut(rig.disk, POWER_CUT_DROP);
        /* Each copy of the root must now be enough by itself. */
        for (uint64_t copy = 0; copy < 2; copy++) {
            struct rig damaged = clone_of(&rig, copy);
            assert_true(sim_disk_flip(damaged.disk, "pages", copy * 8 * KIB + 20, 0));
            assert_int_equal(recovers_new(&damaged, &outcomes), is_new);
            rig_destroy(&damaged);
        }
        rig_destroy(&rig);
    }
    rig_destroy(&base);
}

static void a_failed_write_is_final_wherever_it_comes(void **state)
{
    (void)state;
    struct outcomes outcomes = {0};
    struct rig base = old_store(&outcomes);
    outcomes.new_digest = new_digest(&base);
    for (uint64_t writes = 0, published = 0; !published; writes++) {
        struct rig rig = clone_of(&base, writes);
        assert_true(rig_open(&rig));
        sim_disk_fail_write(rig.disk, writes);
        published = checkpoint_beside_writes(&rig, NULL);
        assert_int_equal(store_failure(rig.store) == NULL, published);
        rig_close(&rig);
        restart_and_cut_the_power(&rig, &outcomes);
        rig_destroy(&rig);
    }
    rig_destroy(&base);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_crash_during_a_checkpoint),
        cmocka_unit_test(a_crash_during_a_compaction),
        cmocka_unit_test(a_crash_during_an_import),
        cmocka_unit_test(a_crash_during_creation_leaves_no_store_or_an_empty_one),
        cmocka_unit_test(a_failed_sync_is_final_and_a_restart_does_not_trust_it),
        cmocka_unit_test(a_failed_write_is_final_wherever_it_comes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "common/base/numbers.h"
#include "node/queue/queue.h"
#include "node/queue/record.h"
#include "tests/support/cmocka.h"
#include "tests/support/sim_disk.h"

#define CLUSTER 77
#define SIZE (64 * KIB)
#define RECORD_MAX (8 * KIB)
#define LOG_OFFSET 4096

static struct error error;

struct rig {
    struct sim_disk *disk;
    struct queue *queue;
    uint64_t end_lsn;
};

static struct rig start(uint64_t seed)
{
    struct rig rig = {.disk = sim_disk_new(seed)};
    rig.queue = queue_create(sim_disk_seam(rig.disk), SIZE, RECORD_MAX, &error);
    assert_non_null(rig.queue);
    return rig;
}

static void finish(struct rig *rig)
{
    queue_close(rig->queue);
    sim_disk_free(rig->disk);
}

/* Records of one size, so that an old one lies exactly where a new one ends. */
static void append(struct rig *rig, uint64_t view_id, size_t count)
{
    uint8_t record[1000];
    for (size_t i = 0; i < count; i++) {
        memset(record, (int)view_id, sizeof record);
        record_seal(record, rig->end_lsn, view_id, sizeof record - RECORD_HEADER_SIZE, CLUSTER);
        assert_true(queue_write(rig->queue, rig->end_lsn, slice_of(record, sizeof record), &error));
        rig->end_lsn += sizeof record;
    }
}

static void sync_and_mark(struct rig *rig)
{
    assert_true(queue_sync(rig->queue, 0, &error) && queue_sync(rig->queue, rig->end_lsn, &error));
}

static uint64_t find_end(const struct rig *rig, uint64_t from_lsn)
{
    uint64_t end_lsn;
    struct replay replay = {.cluster_id = CLUSTER, .from_lsn = from_lsn, .to_lsn = UINT64_MAX};
    assert_true(queue_replay(rig->queue, &replay, &end_lsn, &error));
    return end_lsn;
}

static void cut_power(struct rig *rig, enum power_cut kind)
{
    queue_close(rig->queue);
    sim_disk_power_cut(rig->disk, kind);
    rig->queue = queue_open(sim_disk_seam(rig->disk), 0, &error);
    assert_non_null(rig->queue);
}

TEST(records_of_an_earlier_lap_do_not_pass_for_new)
{
    struct rig rig = start(1);
    for (int lap = 0; lap < 20; lap++) {
        uint64_t from_lsn = rig.end_lsn;
        append(&rig, 1, 50);
        assert_int_equal(find_end(&rig, from_lsn), rig.end_lsn);
    }
    finish(&rig);
}

TEST(records_of_another_cluster_are_not_replayed)
{
    struct rig rig = start(1);
    append(&rig, 1, 3);
    uint64_t end_lsn;
    struct replay replay = {.cluster_id = CLUSTER + 1, .to_lsn = UINT64_MAX};
    assert_true(queue_replay(rig.queue, &replay, &end_lsn, &error));
    assert_int_equal(end_lsn, 0);
    finish(&rig);
}

TEST(a_torn_end_is_cut_and_nothing_behind_it_comes_back)
{
    size_t torn = 0;
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct rig rig = start(seed);
        append(&rig, 1, 5);
        sync_and_mark(&rig);
        append(&rig, 1, 12);
        cut_power(&rig, (enum power_cut)(seed % 3));
        uint64_t end_lsn = find_end(&rig, 0);
        assert_in_range(end_lsn, 5000, rig.end_lsn);
        torn += end_lsn < rig.end_lsn;
        assert_true(queue_check_end(rig.queue, end_lsn, &error));
        assert_true(queue_cut(rig.queue, 0, end_lsn, &error));

        for (rig.end_lsn = end_lsn; rig.end_lsn < 20000;) {
            append(&rig, 2, 1);
            assert_int_equal(find_end(&rig, 0), rig.end_lsn);
        }
        finish(&rig);
    }
    assert_true(torn > 200);
}

TEST(a_long_cut_that_crashes_at_any_step_is_finished_by_the_next)
{
    bool finished = false;
    for (uint64_t step = 0; !finished; step++) {
        for (uint64_t seed = 0; seed < 20; seed++) {
            struct rig rig = start(seed);
            append(&rig, 1, 60);
            sync_and_mark(&rig);
            sim_disk_stop_after(rig.disk, step);
            finished = queue_cut(rig.queue, 0, 2000, &error);
            cut_power(&rig, POWER_CUT_REORDER);
            rig.end_lsn = find_end(&rig, 0);
            assert_true(finished ? rig.end_lsn == 2000 : rig.end_lsn >= 2000);
            assert_true(queue_check_end(rig.queue, rig.end_lsn, &error));
            assert_true(queue_cut(rig.queue, 0, rig.end_lsn, &error));
            while (rig.end_lsn < 60000) {
                append(&rig, 2, 1);
                assert_int_equal(find_end(&rig, 0), rig.end_lsn);
            }
            finish(&rig);
        }
    }
}

TEST(any_flipped_bit_before_the_mark_is_damage)
{
    struct rig rig = start(1);
    append(&rig, 1, 3);
    sync_and_mark(&rig);
    for (uint64_t at = 0; at < rig.end_lsn; at++) {
        assert_true(sim_disk_flip(rig.disk, QUEUE_FILE_NAME, LOG_OFFSET + at, at % 8));
        assert_int_equal(find_end(&rig, 0), at / 1000 * 1000);
        assert_false(queue_check_end(rig.queue, find_end(&rig, 0), &error));
        assert_int_equal(error.kind, ERROR_DAMAGED);
        sim_disk_flip(rig.disk, QUEUE_FILE_NAME, LOG_OFFSET + at, at % 8);
    }
    finish(&rig);
}

TEST(one_damaged_copy_of_the_header_costs_nothing_and_two_are_reported)
{
    struct rig rig = start(1);
    append(&rig, 1, 3);
    sync_and_mark(&rig);
    sim_disk_flip(rig.disk, QUEUE_FILE_NAME, 40, 0);
    cut_power(&rig, POWER_CUT_DROP);
    assert_int_equal(queue_mark_lsn(rig.queue), 3000);
    sim_disk_flip(rig.disk, QUEUE_FILE_NAME, 512 + 40, 0);
    assert_null(queue_open(sim_disk_seam(rig.disk), 0, &error));
    assert_int_equal(error.kind, ERROR_DAMAGED);
    finish(&rig);
}

TEST(a_failed_sync_is_final_and_the_next_run_writes_the_data_again)
{
    struct rig rig = start(1);
    append(&rig, 1, 4);
    sim_disk_fail_sync(rig.disk, 0);
    assert_false(queue_sync(rig.queue, 0, &error));
    assert_false(queue_sync(rig.queue, 0, &error));

    queue_close(rig.queue);
    sim_disk_kill(rig.disk);
    rig.queue = queue_open(sim_disk_seam(rig.disk), 0, &error);
    assert_non_null(rig.queue);
    assert_true(queue_cut(rig.queue, 0, find_end(&rig, 0), &error));
    cut_power(&rig, POWER_CUT_DROP);
    assert_int_equal(find_end(&rig, 0), 4000);
    finish(&rig);
}

TEST(a_resize_that_crashes_at_any_step_keeps_the_log)
{
    bool finished = false;
    for (uint64_t step = 0; !finished; step++) {
        struct rig rig = start(step);
        append(&rig, 1, 80);
        sync_and_mark(&rig);
        sim_disk_stop_after(rig.disk, step);
        finished = queue_resize(rig.queue, SIZE / 2, 50000, rig.end_lsn, &error);
        cut_power(&rig, POWER_CUT_REORDER);
        assert_int_equal(find_end(&rig, 50000), 80000);
        assert_true(!finished || queue_size(rig.queue) == SIZE / 2);
        finish(&rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_of_an_earlier_lap_do_not_pass_for_new),
        cmocka_unit_test(records_of_another_cluster_are_not_replayed),
        cmocka_unit_test(a_torn_end_is_cut_and_nothing_behind_it_comes_back),
        cmocka_unit_test(a_long_cut_that_crashes_at_any_step_is_finished_by_the_next),
        cmocka_unit_test(any_flipped_bit_before_the_mark_is_damage),
        cmocka_unit_test(one_damaged_copy_of_the_header_costs_nothing_and_two_are_reported),
        cmocka_unit_test(a_failed_sync_is_final_and_the_next_run_writes_the_data_again),
        cmocka_unit_test(a_resize_that_crashes_at_any_step_keeps_the_log),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "node/chain/queue_home.h"
#include "node/queue/queue.h"
#include "tests/support/cmocka.h"
#include "tests/support/sim_disk.h"

#define NODE_ID 7
#define QUEUE_SIZE (MIB + 64 * KIB)
#define LAST_LSN (QUEUE_SIZE - 8)

static struct error error;

/* A node with its queue beside its data, and a mark at the queue's far end. */
static struct sim_disk *make_data(uint64_t seed, uint64_t node_id)
{
    struct sim_disk *data = sim_disk_new(seed);
    struct identity identity;
    assert_true(identity_create(&identity, sim_disk_seam(data), node_id, &error));
    identity_close(&identity);
    struct queue *queue = queue_create(sim_disk_seam(data), QUEUE_SIZE, 4 * KIB, &error);
    assert_true(queue_write(queue, LAST_LSN, slice_of_text("the log."), &error) &&
                queue_sync(queue, 0, &error));
    queue_close(queue);
    return data;
}

/* As far as a node's start concerns the queue. `home` may be NULL. */
static bool start(struct sim_disk *data, struct sim_disk *home)
{
    struct identity identity;
    struct disk *home_disk = home ? sim_disk_seam(home) : NULL;
    assert_true(identity_open(&identity, sim_disk_seam(data), 0, &error));
    bool started = queue_home_check(&identity, sim_disk_seam(data), home_disk, &error) &&
                   queue_home_claim(&identity, sim_disk_seam(data), home_disk, &error);
    identity_close(&identity);
    if (home)
        sim_disk_kill(home);
    return started;
}

static bool has_the_log(struct sim_disk *disk)
{
    char text[9] = "";
    struct queue *queue = queue_open(sim_disk_seam(disk), FILE_READ_ONLY, &error);
    bool is_read = queue && queue_read(queue, LAST_LSN, text, 8, &error);
    queue_close(queue);
    return is_read && strcmp(text, "the log.") == 0;
}

static void assert_refused(struct sim_disk *data, struct sim_disk *home, const char *why)
{
    uint64_t changes = sim_disk_changes(data) + (home ? sim_disk_changes(home) : 0);
    assert_false(start(data, home));
    assert_non_null(strstr(error.text, why));
    assert_int_not_equal(error.kind, ERROR_DAMAGED);
    assert_int_equal(sim_disk_changes(data) + (home ? sim_disk_changes(home) : 0), changes);
}

/* False once the cut comes too late to interrupt the move or the start after it. */
static bool survives_power_cut(bool in_home, uint64_t changes, enum power_cut kind)
{
    struct sim_disk *data = make_data(changes, NODE_ID);
    struct sim_disk *home = sim_disk_new(changes);
    sim_disk_stop_after(in_home ? home : data, changes);
    bool was_interrupted = !start(data, home);
    sim_disk_power_cut(data, kind);
    sim_disk_power_cut(home, kind);
    assert_true(start(data, home));
    sim_disk_stop_after(in_home ? home : data, changes);
    was_interrupted |= !start(data, home);
    sim_disk_power_cut(data, kind);
    sim_disk_power_cut(home, kind);
    assert_true(start(data, home));
    assert_true(has_the_log(home));
    assert_false(has_the_log(data));
    sim_disk_free(data);
    sim_disk_free(home);
    return was_interrupted;
}

TEST(a_power_cut_at_any_point_of_a_move_or_a_start_loses_nothing)
{
    for (enum power_cut kind = POWER_CUT_DROP; kind <= POWER_CUT_REORDER; kind++) {
        for (int in_home = 0; in_home < 2; in_home++) {
            uint64_t changes = 0;
            while (survives_power_cut(in_home, changes, kind))
                changes++;
            assert_true(changes >= 3);
        }
    }
}

TEST(a_directory_that_is_not_the_datas_own_is_refused_untouched)
{
    struct sim_disk *data = make_data(1, NODE_ID);
    struct sim_disk *stranger = make_data(2, NODE_ID + 2);
    struct sim_disk *home = sim_disk_new(3);
    struct sim_disk *empty = sim_disk_new(4);
    assert_refused(data, stranger, "no node has claimed");
    assert_true(start(data, home));
    assert_refused(stranger, home, "holds the queue of node 0000000000000007");
    assert_refused(data, empty, "is its disk mounted?");
    assert_refused(data, NULL, "say which with queue_dir");

    struct sim_disk *old_home = sim_disk_clone(home, 5);
    struct sim_disk *old_data = sim_disk_clone(data, 6);
    assert_true(start(data, home));
    assert_refused(data, old_home, "an earlier run");
    assert_true(start(data, home));
    assert_refused(old_data, home, "a later run");

    struct sim_disk *disks[] = {data, stranger, home, empty, old_home, old_data};
    for (size_t i = 0; i < COUNT_OF(disks); i++)
        sim_disk_free(disks[i]);
}

TEST(a_home_without_room_leaves_the_queue_where_it_was)
{
    struct sim_disk *data = make_data(1, NODE_ID);
    struct sim_disk *home = sim_disk_new(2);
    sim_disk_set_full(home, true);
    assert_false(start(data, home));
    assert_int_equal(error.kind, ERROR_NO_SPACE);
    assert_true(start(data, NULL) && has_the_log(data));

    /* Once it has moved, a start needs no room. */
    sim_disk_set_full(home, false);
    assert_true(start(data, home));
    sim_disk_set_full(home, true);
    assert_true(start(data, home) && has_the_log(home));
    sim_disk_free(data);
    sim_disk_free(home);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_power_cut_at_any_point_of_a_move_or_a_start_loses_nothing),
        cmocka_unit_test(a_directory_that_is_not_the_datas_own_is_refused_untouched),
        cmocka_unit_test(a_home_without_room_leaves_the_queue_where_it_was),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Expiry, SCAN and FLUSHALL on a whole chain, with wrong clocks and failovers. */
#include <stdio.h>

#include "common/resp/request.h"
#include "tests/sim/scenario.h"

#define MINUTE_MS 60000
#define STABLE_KEYS 60

static void set_clock(struct host *host, int64_t offset_ms)
{
    host->conditions.wall_offset_ms = offset_ms;
    host_apply(host);
}

static void fail_over(struct cluster *cluster)
{
    host_kill(&cluster->hosts[HEAD]);
    AWAIT(cluster, cluster_serves(cluster, 2));
}

TEST(a_key_that_was_seen_to_expire_stays_gone_under_a_slower_head)
{
    static const char *const sightings[][3] = {{"GET key"}, {"BEGIN", "GET key", "ABORT"}};
    for (size_t i = 0; i < COUNT_OF(sightings); i++) {
        struct cluster *cluster = scenario_chain();
        set_clock(&cluster->hosts[MIDDLE], -MINUTE_MS);
        set_clock(&cluster->hosts[TAIL], -MINUTE_MS);
        struct probe probe;
        probe_open(&probe, &cluster->console, &cluster->hosts[HEAD]);
        assert_true(probe_ask(&probe, "SET key v EX 30") && probe_ask(&probe, "SET late v EX 900"));
        set_clock(&cluster->hosts[HEAD], MINUTE_MS);
        for (size_t step = 0; step < 3 && sightings[i][step]; step++)
            assert_true(probe_ask(&probe, "%s", sightings[i][step]) &&
                        (probe.reply.type == REPLY_NIL || probe_says(&probe, "OK")));
        probe_close(&probe);

        fail_over(cluster);
        host_start(&cluster->hosts[HEAD]);
        scenario_heal(cluster);
        expect_everywhere(cluster, "key", NULL);
        expect_everywhere(cluster, "late", "v");
        scenario_end(cluster);
    }
}

TEST(replicas_go_by_the_heads_clock)
{
    for (enum position position = MIDDLE; position < POSITIONS; position++) {
        struct cluster *cluster = scenario_chain();
        struct probe head, replica;
        probe_open(&head, &cluster->console, &cluster->hosts[HEAD]);
        probe_open(&replica, &cluster->console, &cluster->hosts[position]);
        assert_true(probe_ask(&head, "SET key v EX 30"));

        set_clock(&cluster->hosts[position], MINUTE_MS);
        uint64_t start_ms = scenario_now_ms(cluster);
        for (int i = 0; i < 10; i++) {
            assert_true(probe_ask(&replica, "TTL key"));
            assert_int_equal(replica.reply.integer, 30);
        }
        /* Waiting for heartbeats would take several times as long. */
        assert_in_range(scenario_now_ms(cluster) - start_ms, 0, 100);

        set_clock(&cluster->hosts[position], -MINUTE_MS);
        set_clock(&cluster->hosts[HEAD], MINUTE_MS);
        assert_true(probe_ask(&replica, "GET key"));
        assert_int_equal(replica.reply.type, REPLY_NIL);
        probe_close(&head);
        probe_close(&replica);
        scenario_end(cluster);
    }
}

TEST(a_read_that_waits_for_a_delete_gets_the_value_if_the_next_head_is_slower)
{
    struct cluster *cluster = scenario_chain();
    struct probe head, tail;
    probe_open(&head, &cluster->console, &cluster->hosts[HEAD]);
    probe_open(&tail, &cluster->console, &cluster->hosts[TAIL]);
    /* The lock keeps the head from deleting it. */
    assert_true(probe_ask(&head, "SET key v EX 30") && probe_ask(&head, "BEGIN") &&
                probe_ask(&head, "GET key"));
    set_clock(&cluster->hosts[HEAD], MINUTE_MS);
    tail.timeout_ms = 100;
    assert_false(probe_ask(&tail, "GET key"));
    fail_over(cluster);
    assert_true(probe_await(&tail) && probe_says(&tail, "v"));
    probe_close(&head);
    probe_close(&tail);
    host_start(&cluster->hosts[HEAD]);
    scenario_end(cluster);
}

/* Takes one step on a connection of its own. False if the cursor is refused. */
static bool scan_step(struct cluster *cluster, struct host *host, uint64_t *cursor, unsigned *seen)
{
    struct probe probe;
    probe_open(&probe, &cluster->console, host);
    assert_true(probe_ask(&probe, "SCAN %llu COUNT 7", (unsigned long long)*cursor));
    bool known = !reply_is_error(&probe.reply, "ERR");
    struct reply next = {0}, keys = {0};
    if (known)
        assert_true(reply_next_of(&probe.reply, REPLY_BULK, &next) &&
                    resp_to_unsigned(next.text, cursor) &&
                    reply_next_of(&probe.reply, REPLY_ARRAY, &keys));
    uint64_t number;
    for (struct reply key; reply_next(&keys, &key);)
        if (resp_to_unsigned(key.text, &number))
            seen[number]++;
    probe_close(&probe);
    return known;
}

static void churn(catena *db, unsigned step)
{
    char key[16];
    snprintf(key, sizeof key, "%u-passing", step * 7 % STABLE_KEYS);
    put_text(db, key, "v");
    snprintf(key, sizeof key, "%u-passing", (step + STABLE_KEYS - 2) * 7 % STABLE_KEYS);
    assert_int_equal(catena_db_delete(db, catena_text(key), NULL), CATENA_OK);
}

TEST(a_scan_gives_every_stable_key_through_writes_and_a_failover_or_an_error)
{
    struct cluster *cluster = scenario_chain();
    catena *db = scenario_connect(cluster, NULL);
    for (unsigned i = 0; i < STABLE_KEYS; i++) {
        char key[16];
        snprintf(key, sizeof key, "%u", i);
        put_text(db, key, "v");
    }
    unsigned ignored[STABLE_KEYS] = {0};
    uint64_t old_heads = 0;
    assert_true(scan_step(cluster, &cluster->hosts[HEAD], &old_heads, ignored) && old_heads);

    unsigned seen[STABLE_KEYS] = {0};
    uint64_t cursor = 0;
    unsigned step = 0;
    do {
        assert_true(scan_step(cluster, &cluster->hosts[MIDDLE], &cursor, seen));
        churn(db, step);
        if (++step == 3)
            fail_over(cluster);
    } while (cursor);
    assert_in_range(step, 4, STABLE_KEYS);
    for (unsigned i = 0; i < STABLE_KEYS; i++)
        assert_int_equal(seen[i], 1);

    host_start(&cluster->hosts[HEAD]);
    scenario_heal(cluster);
    for (enum position position = HEAD; position < POSITIONS; position++) {
        assert_true(scan_step(cluster, &cluster->hosts[position], &(uint64_t){0}, ignored));
        assert_false(scan_step(cluster, &cluster->hosts[position], &old_heads, ignored));
    }
    catena_close(db);
    scenario_end(cluster);
}

TEST(a_flush_reaches_a_member_that_was_away)
{
    struct cluster *cluster = scenario_chain();
    catena *db = scenario_connect(cluster, NULL);
    for (size_t i = 0; i < 100; i++)
        assert_int_equal(put_filler(db, i, 5000), CATENA_OK);
    host_kill(&cluster->hosts[TAIL]);
    put_text(db, "before", "v");
    assert_true(probe_order(cluster, &cluster->hosts[HEAD], "FLUSHALL"));
    put_text(db, "after", "v");
    host_start(&cluster->hosts[TAIL]);
    scenario_heal(cluster);
    expect_everywhere(cluster, "filler7", NULL);
    expect_everywhere(cluster, "before", NULL);
    expect_everywhere(cluster, "after", "v");
    catena_close(db);
    scenario_end(cluster);
}

static uint64_t deadline_of(catena *db, catena_slice key)
{
    uint64_t deadline_ms;
    assert_int_equal(catena_db_get_deadline(db, key, &deadline_ms), CATENA_OK);
    return deadline_ms;
}

static void check_single_calls(catena *db, catena_slice key, uint64_t now_ms)
{
    int changed;
    uint64_t deadline_ms;
    assert_int_equal(catena_db_get_deadline(db, key, &deadline_ms), CATENA_NOT_FOUND);
    assert_int_equal(catena_db_expire_after(db, key, 5, &changed), CATENA_OK);
    assert_false(changed);
    assert_int_equal(catena_db_put_expiring(db, key, catena_text("1"), MINUTE_MS), CATENA_OK);
    assert_in_range(deadline_of(db, key), now_ms + MINUTE_MS, now_ms + MINUTE_MS + 1000);
    assert_int_equal(catena_db_expire_at(db, key, CATENA_NO_DEADLINE, &changed), CATENA_OK);
    assert_true(changed);
    assert_int_equal(catena_db_expire_at(db, key, UINT64_MAX, NULL), CATENA_INVALID);
    assert_int_equal(catena_db_expire_after(db, key, INT64_MAX, NULL), CATENA_INVALID);
    assert_int_equal(deadline_of(db, key), CATENA_NO_DEADLINE);
}

TEST(the_library_sets_and_reads_deadlines)
{
    struct cluster *cluster = scenario_chain();
    catena *db = scenario_connect(cluster, "read_from=replica");
    catena_slice key = catena_text("key");
    uint64_t now_ms = runtime_wall_ms(cluster->hosts[HEAD].runtime);
    check_single_calls(db, key, now_ms);

    catena_batch *batch;
    int64_t sum;
    assert_int_equal(catena_batch_new(&batch), CATENA_OK);
    catena_batch_increment(batch, key, 6);
    catena_batch_expire_after(batch, key, 5000);
    catena_batch_expire_at(batch, key, now_ms + MINUTE_MS);
    assert_int_equal(catena_batch_commit(db, batch, &sum), CATENA_OK);
    assert_int_equal(sum, 7);
    catena_batch_free(batch);

    catena_txn *txn;
    uint64_t deadline_ms;
    assert_int_equal(catena_begin(db, &txn), CATENA_OK);
    assert_int_equal(catena_get_deadline(txn, key, &deadline_ms), CATENA_OK);
    assert_int_equal(deadline_ms, now_ms + MINUTE_MS);
    assert_int_equal(catena_expire_at(txn, key, CATENA_NO_DEADLINE), CATENA_OK);
    assert_int_equal(catena_get_deadline(txn, key, &deadline_ms), CATENA_OK);
    assert_int_equal(deadline_ms, CATENA_NO_DEADLINE);
    assert_int_equal(catena_expire_after(txn, key, 200), CATENA_OK);
    assert_int_equal(catena_commit(txn), CATENA_OK);
    expect_everywhere(cluster, "key", "7");
    sim_world_run_for(cluster->world, 200);
    expect_everywhere(cluster, "key", NULL);
    catena_close(db);
    scenario_end(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_that_was_seen_to_expire_stays_gone_under_a_slower_head),
        cmocka_unit_test(replicas_go_by_the_heads_clock),
        cmocka_unit_test(a_read_that_waits_for_a_delete_gets_the_value_if_the_next_head_is_slower),
        cmocka_unit_test(a_scan_gives_every_stable_key_through_writes_and_a_failover_or_an_error),
        cmocka_unit_test(a_flush_reaches_a_member_that_was_away),
        cmocka_unit_test(the_library_sets_and_reads_deadlines),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

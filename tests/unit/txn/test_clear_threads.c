/* Readers that take no lock race with clears. Each round fills the tree in one transaction and then
 * clears it, so a reader that has missed any key of a round must never see that round again.
 * cmocka's assertions are for the main thread; the others use INVARIANT. */
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>

#include "common/base/random.h"
#include "tests/unit/txn/rig.h"
#include "tests/unit/txn/threaded_runtime.h"

enum {
    READERS = 2,
    ROUNDS = 30,
    KEYS = 500,
    VALUE_SIZE = 500,
};

struct racer {
    struct rig *rig;
    pthread_t thread;
    uint64_t random;
    _Atomic uint64_t seen_round;
    _Atomic uint64_t ended_round;
};

/* 0 for a miss. */
static uint64_t read_round(struct txn_worker *worker, struct txn *txn, uint64_t number,
                           struct buffer *value)
{
    struct store_key key = {TREE_USER, slice_of(&number, sizeof number)};
    enum txn_result result = TXN_WAIT;
    while (result == TXN_WAIT) {
        struct item item;
        value->size = 0;
        txn_enter(worker);
        INVARIANT(txn_begin(txn, ONE_KEY_READ) == TXN_OK);
        result = txn_get(txn, key, &item, 0, sizeof(uint64_t), value);
        txn_abort(txn);
        txn_leave(worker);
    }
    INVARIANT(result == TXN_OK || result == TXN_MISSING);
    return result == TXN_OK ? load_u64(value->data) : 0;
}

static void *race(void *context)
{
    struct racer *racer = context;
    struct txn_worker *worker = txn_worker_new(racer->rig->engine);
    struct txn *txn = txn_new(worker);
    struct buffer value = {0};
    while (racer->ended_round < ROUNDS) {
        uint64_t round = read_round(worker, txn, random_below(&racer->random, KEYS), &value);
        INVARIANT(round == 0 || round > racer->ended_round);
        if (round)
            racer->seen_round = round;
        else
            racer->ended_round = racer->seen_round;
    }
    buffer_free(&value);
    txn_free(txn);
    txn_worker_free(worker);
    return NULL;
}

static enum txn_result fill(struct txn *txn, uint64_t round)
{
    uint8_t value[VALUE_SIZE] = {0};
    store_u64(value, round);
    enum txn_result result = TXN_OK;
    for (uint64_t number = 0; number < KEYS && result == TXN_OK; number++)
        result = txn_put(txn, (struct store_key){TREE_USER, slice_of(&number, sizeof number)},
                         (struct item_info){0}, slice_of(value, sizeof value));
    return result;
}

/* Round 0 is a clear. */
static void commit(struct rig *rig, uint64_t round)
{
    enum txn_result result = TXN_WAIT;
    while (result == TXN_WAIT) {
        rig_drain(rig);
        assert_int_equal(txn_begin(rig->own, TXN_WRITES_LAST), TXN_OK);
        result = round ? fill(rig->own, round) : txn_clear(rig->own, TREE_USER);
        if (result == TXN_OK)
            result = txn_commit(rig->own, NULL);
    }
    assert_int_equal(result, TXN_OK);
}

TEST(no_reader_sees_half_of_a_clear)
{
    struct runtime *runtime = threaded_runtime_new();
    struct rig *rig = rig_new(rig_settings(), 1, runtime);
    rig_lead(rig);
    struct racer racers[READERS];
    for (size_t i = 0; i < READERS; i++) {
        racers[i] = (struct racer){.rig = rig, .random = i};
        assert_int_equal(pthread_create(&racers[i].thread, NULL, race, &racers[i]), 0);
    }
    for (uint64_t round = 1; round <= ROUNDS; round++) {
        commit(rig, round);
        for (size_t i = 0; i < READERS; i++)
            while (racers[i].seen_round < round)
                sched_yield();
        commit(rig, 0);
    }
    for (size_t i = 0; i < READERS; i++)
        assert_int_equal(pthread_join(racers[i].thread, NULL), 0);
    rig_free(rig);
    threaded_runtime_free(runtime);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(no_reader_sees_half_of_a_clear)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Real threads move money, scan, and count, while the main thread plays a chain that checkpoints
 * and changes view. A waiter runs again only after a wake, so a lost wake-up hangs the test.
 * cmocka's assertions are for the main thread; the others use INVARIANT. */
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>

#include "common/base/random.h"
#include "tests/unit/txn/rig.h"
#include "tests/unit/txn/threaded_runtime.h"

enum {
    CLERKS = 4,
    JOBS = 2000,
    ACCOUNTS = 16,
    MONEY = 1000000,
    COUNTERS = 2,
    CHECKPOINTS = 5,
    VIEW_LOG_SIZE = 100 * KIB,
    BANK_TREE = 1,
    COUNTER_TREE = 2,
};

struct clerk {
    struct rig *rig;
    atomic_uint *finished;
    atomic_bool *may_stop;
    pthread_t thread;
    uint8_t number;
    uint64_t random;
    struct txn_worker *worker;
    struct txn *txn;
    struct buffer value;
    struct session_state session;
    uint64_t increments;
    uint64_t seen_counts[COUNTERS];
};

static struct store_key key_at(uint8_t tree, size_t index)
{
    return (struct store_key){tree, slice_of(&"abcdefghijklmnopqrstuvwxyz"[index], 1)};
}

/* A missing key is 0. */
static enum txn_result get_number(struct clerk *clerk, struct store_key key, uint64_t *number)
{
    struct item item;
    clerk->value.size = 0;
    enum txn_result result = txn_get(clerk->txn, key, &item, 0, SIZE_MAX, &clerk->value);
    *number = result == TXN_OK ? load_u64(clerk->value.data) : 0;
    return result == TXN_MISSING ? TXN_OK : result;
}

/* Emptied accounts are deleted, so that scans meet gaps that come and go. */
static enum txn_result put_number(struct txn *txn, struct store_key key, uint64_t number)
{
    uint8_t bytes[sizeof number];
    store_u64(bytes, number);
    enum txn_result result = number ? txn_put(txn, key, (struct item_info){0}, slice_of(bytes, 8))
                                    : txn_delete(txn, key);
    return result == TXN_MISSING ? TXN_OK : result;
}

static bool add_up(void *sum, struct store_key key, const struct item *item, struct slice value)
{
    (void)key, (void)item;
    *(uint64_t *)sum += load_u64(value.data);
    return true;
}

static enum txn_result sum_tree(struct txn *txn, uint8_t tree, bool reverse, uint64_t *sum)
{
    *sum = 0;
    return txn_scan(txn, &(struct store_range){.tree = tree, .reverse = reverse}, add_up, sum);
}

/* Gives the others a chance to run at this very point, however few processors there are. */
static void dawdle(struct clerk *clerk)
{
    if (random_below(&clerk->random, 16) == 0)
        sched_yield();
}

static void end_batch(struct clerk *clerk)
{
    txn_leave(clerk->worker);
    dawdle(clerk);
    txn_enter(clerk->worker);
}

/* --- Jobs. Each is one attempt, after txn_begin, at what `random` describes. --- */

static enum txn_result transfer(struct clerk *clerk, unsigned flags, uint64_t random)
{
    size_t from = random_below(&random, ACCOUNTS);
    size_t to = (from + 1 + random_below(&random, ACCOUNTS - 1)) % ACCOUNTS;
    uint64_t source, target;
    enum txn_result result = get_number(clerk, key_at(BANK_TREE, from), &source);
    uint64_t amount = random_below(&random, 2) ? source : source / 2;
    if (result == TXN_OK)
        result = put_number(clerk->txn, key_at(BANK_TREE, from), source - amount);
    if (result == TXN_OK && flags & TXN_INTERACTIVE)
        end_batch(clerk);
    if (result == TXN_OK)
        result = get_number(clerk, key_at(BANK_TREE, to), &target);
    if (result == TXN_OK)
        result = put_number(clerk->txn, key_at(BANK_TREE, to), target + amount);
    if (result != TXN_OK || random_below(&random, 5))
        return result == TXN_OK ? txn_commit(clerk->txn, NULL) : result;
    txn_abort(clerk->txn);
    return TXN_OK;
}

static enum txn_result audit(struct clerk *clerk, unsigned flags, uint64_t random)
{
    (void)flags;
    uint64_t money, first_count, second_count;
    enum txn_result result = sum_tree(clerk->txn, BANK_TREE, random % 2, &money);
    INVARIANT(result != TXN_OK || money == MONEY);
    /* A latched increment must not slip in under the range lock. */
    if (result == TXN_OK)
        result = sum_tree(clerk->txn, COUNTER_TREE, false, &first_count);
    dawdle(clerk);
    if (result == TXN_OK)
        result = sum_tree(clerk->txn, COUNTER_TREE, true, &second_count);
    INVARIANT(result != TXN_OK || first_count == second_count);
    return result == TXN_OK ? txn_commit(clerk->txn, NULL) : result;
}

static enum txn_result increment(struct clerk *clerk, unsigned flags, uint64_t random)
{
    (void)flags;
    struct store_key key = key_at(COUNTER_TREE, random % COUNTERS);
    uint64_t done = clerk->increments;
    struct session_commit commit = {clerk->session.handle, done + 1, done, done, 1};
    uint64_t count;
    enum txn_result result = get_number(clerk, key, &count);
    dawdle(clerk);
    if (result == TXN_OK)
        result = put_number(clerk->txn, key, count + 1);
    if (result == TXN_OK)
        result = txn_commit(clerk->txn, &commit);
    clerk->increments += result == TXN_OK;
    return result;
}

static enum txn_result spoil_counter(struct clerk *clerk, unsigned flags, uint64_t random)
{
    (void)flags;
    enum txn_result result = put_number(clerk->txn, key_at(COUNTER_TREE, random % COUNTERS), 0);
    if (result == TXN_OK)
        txn_abort(clerk->txn);
    return result;
}

static enum txn_result watch_counter(struct clerk *clerk, unsigned flags, uint64_t random)
{
    (void)flags;
    uint64_t count;
    enum txn_result result = get_number(clerk, key_at(COUNTER_TREE, random % COUNTERS), &count);
    if (result != TXN_OK)
        return result;
    INVARIANT(count >= clerk->seen_counts[random % COUNTERS]);
    clerk->seen_counts[random % COUNTERS] = count;
    return txn_commit(clerk->txn, NULL);
}

static const struct job_kind {
    enum txn_result (*attempt)(struct clerk *, unsigned flags, uint64_t random);
    unsigned flags;
} job_kinds[] = {
    {transfer, TXN_INTERACTIVE},   {transfer, TXN_WILL_WRITE},
    {transfer, TXN_WRITES_LAST},   {audit, 0},
    {audit, TXN_INTERACTIVE},      {increment, ONE_KEY_WRITE},
    {increment, ONE_KEY_WRITE},    {increment, ONE_KEY_READ},
    {increment, TXN_WILL_WRITE},   {spoil_counter, 0},
    {watch_counter, ONE_KEY_READ}, {watch_counter, ONE_KEY_READ},
};

static void run_job(struct clerk *clerk)
{
    const struct job_kind *kind = &job_kinds[random_below(&clerk->random, COUNT_OF(job_kinds))];
    uint64_t random = random_next(&clerk->random);
    for (enum txn_result result = TXN_WAIT; result != TXN_OK;) {
        unsigned wakes = clerk->rig->wakes;
        txn_enter(clerk->worker);
        result = txn_begin(clerk->txn, kind->flags);
        if (result == TXN_OK)
            result = kind->attempt(clerk, kind->flags, random);
        txn_leave(clerk->worker);
        INVARIANT(result == TXN_OK || (result >= TXN_WAIT && result <= TXN_NOT_HEAD));
        while (result == TXN_WAIT && clerk->rig->wakes == wakes)
            sched_yield();
        if (result > TXN_WAIT)
            sched_yield();
    }
}

static void *run_clerk(void *context)
{
    struct clerk *clerk = context;
    clerk->worker = txn_worker_new(clerk->rig->engine);
    clerk->txn = txn_new(clerk->worker);
    for (enum txn_result result = TXN_WAIT; result != TXN_OK;) {
        txn_enter(clerk->worker);
        result = txn_session_attach(clerk->worker, slice_of(&clerk->number, 1), 1, 1, false,
                                    &clerk->session);
        txn_leave(clerk->worker);
    }
    for (int i = 0; i < JOBS || !*clerk->may_stop; i++)
        run_job(clerk);
    txn_session_detach(clerk->worker, clerk->session.handle);
    txn_free(clerk->txn);
    txn_worker_free(clerk->worker);
    buffer_free(&clerk->value);
    buffer_free(&clerk->session.outcomes);
    ++*clerk->finished;
    return NULL;
}

/* --- The main thread --- */

static void turn_chain(struct rig *rig, uint64_t *view_lsn)
{
    uint64_t lsn = rig_drain(rig);
    rig_settle(rig, lsn, lsn);
    if (lsn - *view_lsn > VIEW_LOG_SIZE) {
        rig_follow(rig);
        rig_lead(rig);
        *view_lsn = lsn;
    }
    txn_leave(rig->worker);
    threaded_runtime_turn(rig->runtime);
    sched_yield();
    txn_enter(rig->worker);
}

static uint64_t total_of(struct rig *rig, uint8_t tree)
{
    uint64_t sum;
    assert_int_equal(txn_begin(rig->own, 0), TXN_OK);
    assert_int_equal(sum_tree(rig->own, tree, false, &sum), TXN_OK);
    txn_abort(rig->own);
    return sum;
}

static void assert_books_balance(struct rig *rig, uint64_t increments)
{
    assert_int_equal(total_of(rig, BANK_TREE), MONEY);
    assert_int_equal(total_of(rig, COUNTER_TREE), increments);
    assert_int_equal(rig_statistics(rig).sessions, CLERKS);
}

static void run_bank(double backup_ratio, enum admission admission)
{
    struct engine_settings settings = rig_settings();
    settings.backup_ratio = backup_ratio;
    settings.admission = admission;
    settings.checkpoint_log_size = 8 * KIB;
    struct runtime *runtime = threaded_runtime_new();
    struct rig *rig = rig_new(settings, 1, runtime);
    rig_lead(rig);
    assert_int_equal(txn_begin(rig->own, 0), TXN_OK);
    assert_int_equal(put_number(rig->own, key_at(BANK_TREE, 0), MONEY), TXN_OK);
    assert_int_equal(txn_commit(rig->own, NULL), TXN_OK);

    atomic_uint finished = 0;
    atomic_bool may_stop = false;
    struct clerk clerks[CLERKS];
    for (size_t i = 0; i < CLERKS; i++) {
        clerks[i] = (struct clerk){rig, &finished, &may_stop, .number = (uint8_t)i, .random = i};
        assert_int_equal(pthread_create(&clerks[i].thread, NULL, run_clerk, &clerks[i]), 0);
    }
    for (uint64_t view_lsn = 0; finished < CLERKS;) {
        turn_chain(rig, &view_lsn);
        may_stop = rig_statistics(rig).checkpoints >= CHECKPOINTS;
    }
    uint64_t increments = 0;
    for (size_t i = 0; i < CLERKS; i++) {
        pthread_join(clerks[i].thread, NULL);
        increments += clerks[i].increments;
    }
    rig_follow(rig);
    assert_books_balance(rig, increments);

    struct rig *follower = rig_new(settings, 2, NULL);
    rig_feed(follower, rig);
    assert_books_balance(follower, increments);
    rig_free(follower);

    rig_crash(rig);
    assert_int_equal(total_of(rig, BANK_TREE), MONEY);
    assert_true(rig_replay(rig, rig->queue.size));
    assert_books_balance(rig, increments);
    rig_free(rig);
    threaded_runtime_free(runtime);
}

TEST(the_books_balance_with_undo_copies)
{
    run_bank(0, ADMISSION_EARLY);
}

TEST(the_books_balance_with_a_full_backup)
{
    run_bank(1, ADMISSION_EARLY);
}

TEST(the_books_balance_with_a_partial_backup_and_strict_admission)
{
    run_bank(0.5, ADMISSION_STRICT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_books_balance_with_undo_copies),
        cmocka_unit_test(the_books_balance_with_a_full_backup),
        cmocka_unit_test(the_books_balance_with_a_partial_backup_and_strict_admission),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

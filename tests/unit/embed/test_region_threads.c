/* Memory regions that threads share. */
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

#include "common/base/random.h"
#include "tests/unit/embed/mapped.h"

#define THREADS 4
#define ROUNDS 300
#define PAGES 16

static catena *db;
static struct mapped mapped;
static sem_t written, may_end;
static pthread_mutex_t page_locks[PAGES];
static pthread_rwlock_t world = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static _Atomic size_t failures, finished;

static int open_store(void **state)
{
    (void)state;
    db = open_node("store", "%s", "");
    failures = finished = 0;
    return 0;
}

static int close_store(void **state)
{
    catena_close(db);
    return remove_nodes(state);
}

/* Not in the set-up, after which cmocka replaces the handler of faults. */
static void open_shared(void)
{
    mapped = mapped_open(db, "shared", PAGES * PAGE);
}

static void *write_pages_1_and_2(void *context)
{
    mapped.bytes[PAGE] = mapped.bytes[2 * PAGE] = 1;
    sem_post(&written);
    sem_wait(&may_end);
    return context;
}

static pthread_t start_writer(void)
{
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, write_pages_1_and_2, NULL), 0);
    sem_wait(&written);
    return thread;
}

static void end_writer(pthread_t thread)
{
    sem_post(&may_end);
    pthread_join(thread, NULL);
}

/* The first byte of each of the first pages, as digits. */
static void expect_stored(const char *digits)
{
    mapped_reopen(&mapped);
    for (size_t i = 0; digits[i]; i++)
        assert_int_equal(mapped.bytes[i * PAGE], digits[i] - '0');
}

TEST(a_persist_takes_the_caller_s_pages_or_everyone_s)
{
    open_shared();
    for (int all = 0; all < 2; all++) {
        pthread_t thread = start_writer();
        mapped.bytes[0] = mapped.bytes[3 * PAGE] = 2;
        mapped_persist(&mapped, all ? CATENA_ALL_THREADS : 0);
        expect_stored(all ? "2112" : "2002");
        end_writer(thread);
    }
}

TEST(the_pages_of_an_exited_thread_wait_for_a_persist_of_all)
{
    open_shared();
    for (int all = 0; all < 2; all++) {
        end_writer(start_writer());
        mapped_persist(&mapped, all ? CATENA_ALL_THREADS : 0);
        expect_stored(all ? "011" : "000");
    }
}

TEST(the_next_writer_of_one_of_them_inherits_them_all)
{
    open_shared();
    end_writer(start_writer());
    mapped.bytes[PAGE] = 2;
    mapped_persist(&mapped, 0);
    expect_stored("021");
}

static uint64_t *counter_at(size_t page, size_t thread)
{
    return (uint64_t *)(void *)(mapped.bytes + page * PAGE) + thread;
}

static void *count_under_page_locks(void *context)
{
    size_t thread = *(size_t *)context;
    uint64_t seed = thread, epoch = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        size_t page = random_below(&seed, PAGES);
        pthread_mutex_lock(&page_locks[page]);
        ++*counter_at(page, 0);
        failures += catena_region_persist(mapped.region, round % 3 ? CATENA_NO_WAIT : 0, &epoch);
        pthread_mutex_unlock(&page_locks[page]);
    }
    failures += catena_region_wait(mapped.region, epoch);
    finished++;
    return NULL;
}

static void *count_on_shared_pages(void *context)
{
    size_t thread = *(size_t *)context;
    for (size_t round = 0; round < ROUNDS; round++) {
        pthread_rwlock_rdlock(&world);
        ++*counter_at(round % PAGES, thread);
        pthread_rwlock_unlock(&world);
        sched_yield();
    }
    finished++;
    return NULL;
}

static void use_the_handle(void)
{
    put_text(db, "key", "value");
    assert_ok(catena_region_close(mapped_open(db, "passing", PAGE).region));
    assert_ok(catena_region_delete(db, "passing"));
}

static void persist_for_all(void)
{
    pthread_rwlock_wrlock(&world);
    mapped_persist(&mapped, CATENA_ALL_THREADS | CATENA_NO_WAIT);
    pthread_rwlock_unlock(&world);
    sched_yield();
}

static void expect_every_count(void *(*count)(void *), void (*meanwhile)(void))
{
    pthread_t threads[THREADS];
    size_t numbers[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        numbers[i] = i;
        assert_int_equal(pthread_create(&threads[i], NULL, count, &numbers[i]), 0);
    }
    while (finished < THREADS)
        meanwhile();
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    meanwhile();
    assert_int_equal(failures, 0);

    mapped_reopen(&mapped);
    uint64_t sum = 0;
    for (size_t i = 0; i < PAGES * THREADS; i++)
        sum += *counter_at(i / THREADS, i % THREADS);
    assert_int_equal(sum, THREADS * ROUNDS);
}

TEST(threads_that_lock_pages_persist_while_the_handle_is_in_use)
{
    open_shared();
    expect_every_count(count_under_page_locks, use_the_handle);
}

TEST(threads_that_share_pages_lose_nothing_to_a_persist_of_all)
{
    open_shared();
    expect_every_count(count_on_shared_pages, persist_for_all);
}

#define STORE_TEST(name) cmocka_unit_test_setup_teardown(name, open_store, close_store)

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_persist_takes_the_caller_s_pages_or_everyone_s),
        STORE_TEST(the_pages_of_an_exited_thread_wait_for_a_persist_of_all),
        STORE_TEST(the_next_writer_of_one_of_them_inherits_them_all),
        STORE_TEST(threads_that_lock_pages_persist_while_the_handle_is_in_use),
        STORE_TEST(threads_that_share_pages_lose_nothing_to_a_persist_of_all),
    };
    sem_init(&written, 0, 0);
    sem_init(&may_end, 0, 0);
    for (size_t i = 0; i < PAGES; i++)
        pthread_mutex_init(&page_locks[i], NULL);
    sandbox_open(&sandbox);
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    sandbox_close(&sandbox, failed == 0);
    return failed;
}

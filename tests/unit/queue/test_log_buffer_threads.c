#include <pthread.h>
#include <sched.h>

#include "common/base/memory.h"
#include "node/queue/log_buffer.h"
#include "tests/support/cmocka.h"

#define CLUSTER 9
#define THREADS 4
#define RECORDS_EACH 20000
#define RECORD_MAX 512

static atomic_uint announcements;

static void count_announcement(void *context)
{
    (void)context;
    announcements++;
}

static struct log_buffer *start(void)
{
    struct error error;
    struct ring ring;
    struct log_buffer *log = allocate(sizeof *log);
    assert_true(ring_create(&ring, 64 * KIB, &error));
    log_buffer_init(log, ring, count_announcement, NULL);
    log_buffer_start(log, CLUSTER, 1, 0);
    announcements = 0;
    return log;
}

static void finish(struct log_buffer *log)
{
    ring_destroy(&log->ring);
    free(log);
}

TEST(the_prefix_stops_at_a_hole_and_each_take_earns_one_announcement)
{
    struct log_buffer *log = start();
    struct log_writer *slow = log_writer_new(log);
    struct log_writer *fast = log_writer_new(log);
    struct log_slot first;
    struct log_slot second;
    log_buffer_set_limit(log, 1000);
    assert_true(log_reserve(log, slow, 5, &first));
    for (int i = 0; i < 3; i++) {
        assert_true(log_reserve(log, fast, 0, &second));
        log_release(log, fast, &second);
    }
    assert_int_equal(announcements, 1);
    assert_int_equal(log_buffer_take(log), 0);
    log_release(log, slow, &first);
    assert_int_equal(announcements, 2);
    assert_int_equal(log_buffer_take(log), second.end_lsn);
    finish(log);
}

TEST(the_limit_is_on_the_start_and_a_refused_writer_is_called_back)
{
    struct log_buffer *log = start();
    struct log_writer *writer = log_writer_new(log);
    struct log_slot slot;
    assert_false(log_buffer_set_limit(log, 1));
    assert_true(log_reserve(log, writer, 400, &slot));
    log_release(log, writer, &slot);
    assert_false(log_reserve(log, writer, 0, &slot));
    assert_false(log_buffer_set_limit(log, slot.end_lsn));
    assert_true(log_buffer_set_limit(log, slot.end_lsn + 1));
    assert_false(log_buffer_set_limit(log, slot.end_lsn + 2));
    finish(log);
}

static void *write_records(void *context)
{
    struct log_buffer *log = context;
    struct log_writer *writer = log_writer_new(log);
    for (uint32_t serial = 0; serial < RECORDS_EACH; serial++) {
        struct log_slot slot;
        while (!log_reserve(log, writer, 8 + serial % 300, &slot))
            sched_yield();
        store_u32(slot.body, (uint32_t)(writer - log->writers));
        store_u32(slot.body + 4, serial);
        log_release(log, writer, &slot);
    }
    return NULL;
}

TEST(concurrent_writers_leave_whole_records_in_their_own_order)
{
    struct log_buffer *log = start();
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, write_records, log), 0);

    uint32_t next_serial[THREADS] = {0};
    for (uint64_t lsn = 0, count = 0; count < (uint64_t)THREADS * RECORDS_EACH; sched_yield()) {
        log_buffer_set_limit(log, lsn + log->ring.size - RECORD_MAX);
        struct slice run = ring_slice(&log->ring, lsn, max_u64(lsn, log_buffer_take(log)));
        assert_int_equal(record_check_run(run, lsn, CLUSTER, RECORD_MAX).size, run.size);
        lsn += run.size;
        for (struct record record; record_next(&run, &record); count++)
            assert_int_equal(load_u32(record.body.data + 4),
                             next_serial[load_u32(record.body.data)]++);
    }
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    finish(log);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_prefix_stops_at_a_hole_and_each_take_earns_one_announcement),
        cmocka_unit_test(the_limit_is_on_the_start_and_a_refused_writer_is_called_back),
        cmocka_unit_test(concurrent_writers_leave_whole_records_in_their_own_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The instruments of catena bench: percentiles, key choice, and the checks after a run. */
#include <math.h>
#include <stdlib.h>

#include "client/cli/bench/histogram.h"
#include "client/cli/bench/records.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "tests/cluster/sandbox.h"
#include "tests/support/cmocka.h"

#define RECORDS 5000
#define DRAWS 1000000

TEST(any_duration_is_known_within_one_percent)
{
    uint64_t random = 1;
    for (unsigned i = 0; i < 640; i++) {
        struct histogram histogram = {0};
        uint64_t duration_ns = random_next(&random) >> (i % 64);
        histogram_add(&histogram, duration_ns);
        histogram_add(&histogram, UINT64_MAX);
        uint64_t median_ns = histogram_quantile_ns(&histogram, 0.5);
        assert_true(excess(median_ns, duration_ns) + excess(duration_ns, median_ns) <=
                    duration_ns / 100);
    }
}

TEST(merged_histograms_give_the_percentiles_of_both)
{
    struct histogram halves[2] = {0};
    assert_int_equal(histogram_quantile_ns(&halves[0], 0.5), 0);
    for (uint64_t duration_ns = 1; duration_ns <= 100; duration_ns++)
        histogram_add(&halves[duration_ns > 30], duration_ns);
    histogram_merge(&halves[0], &halves[1]);
    assert_int_equal(histogram_quantile_ns(&halves[0], 0.5), 50);
    assert_int_equal(histogram_quantile_ns(&halves[0], 0.99), 99);
    assert_int_equal(halves[0].max_ns, 100);
}

TEST(zipfian_ranks_follow_the_law)
{
    struct picker picker = picker_new(RECORDS, DISTRIBUTION_ZIPFIAN, 1);
    uint64_t *counts = allocate(RECORDS * sizeof *counts);
    double total_weight = 0;
    for (size_t rank = 0; rank < RECORDS; rank++)
        total_weight += pow((double)rank + 1, -0.99);
    for (size_t i = 0; i < DRAWS; i++)
        counts[picker_rank(&picker)]++;
    double gap = 0;
    for (size_t rank = 0; rank < RECORDS; rank++) {
        gap += (double)counts[rank] / DRAWS - pow((double)rank + 1, -0.99) / total_weight;
        assert_true(fabs(gap) < (rank < 2 ? 0.002 : 0.02));
    }
    free(counts);
}

TEST(every_record_and_no_other_can_be_picked)
{
    for (uint64_t count = 1; count < 64; count++) {
        for (enum distribution kind = DISTRIBUTION_UNIFORM; kind < DISTRIBUTION_USUAL; kind++) {
            struct picker picker = picker_new(count, kind, count);
            uint64_t seen = 0;
            for (size_t i = 0; i < 10000; i++)
                seen |= (uint64_t)1 << picker_record(&picker);
            assert_int_equal(seen, ((uint64_t)1 << count) - 1);
        }
    }
}

static struct bench_plan plan_for(const char *workload)
{
    struct error error;
    return (struct bench_plan){bench_find_workload(workload, &error), .keys = 10, .value_size = 8};
}

TEST(a_wrong_total_or_count_fails_the_check)
{
    struct bench_plan bank = plan_for("bank");
    struct bench_plan hot_key = plan_for("hot-key");
    struct bench_key key = bench_key_of(3);
    struct sandbox sandbox;
    struct error error;
    uint64_t total;
    catena *db;
    sandbox_open(&sandbox);
    assert_int_equal(catena_open(sandbox.directory, "queue_size=192m", &db), CATENA_OK);
    assert_true(bench_load(db, &bank, &total, &error));
    assert_true(bench_check(db, &bank, total, 0, &error));
    assert_int_equal(
        catena_db_put(db, (catena_slice){key.bytes, BENCH_KEY_SIZE}, catena_text("12345678")),
        CATENA_OK);
    assert_false(bench_check(db, &bank, total, 0, &error));
    assert_int_equal(error.kind, ERROR_DAMAGED);

    assert_int_equal(catena_db_increment(db, catena_text(BENCH_COUNTER_KEY), 5, NULL), CATENA_OK);
    assert_true(bench_check(db, &hot_key, 0, 5, &error));
    assert_false(bench_check(db, &hot_key, 0, 6, &error));
    catena_close(db);
    sandbox_close(&sandbox, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_duration_is_known_within_one_percent),
        cmocka_unit_test(merged_histograms_give_the_percentiles_of_both),
        cmocka_unit_test(zipfian_ranks_follow_the_law),
        cmocka_unit_test(every_record_and_no_other_can_be_picked),
        cmocka_unit_test(a_wrong_total_or_count_fails_the_check),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

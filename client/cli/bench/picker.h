/* Which record a benchmark touches next, and what its key is. Picking and spelling take a few
 * nanoseconds, so they hide little of a call that takes a few hundred. One thread at a time. */
#pragma once

#include <stddef.h>

#include "common/base/random.h"

#define BENCH_PREFIX "catena-bench/"
#define BENCH_PREFIX_SIZE (sizeof BENCH_PREFIX - 1)
#define BENCH_KEY_SIZE ((size_t)24)
#define BENCH_KEYS_MAX 2000000000

enum distribution {
    DISTRIBUTION_UNIFORM,
    DISTRIBUTION_ZIPFIAN, /* as in YCSB: the chance of rank r falls as 1 / r^0.99 */
    DISTRIBUTION_USUAL,   /* not for a picker: the user leaves it to the workload */
};

struct picker {
    uint64_t random;
    uint64_t count;
    enum distribution distribution;
    double weight_total; /* of all ranks, where the first weighs 1 */
    double weight_of_two;
    double slope;
};

/* `count` is from 1 to BENCH_KEYS_MAX. */
struct picker picker_new(uint64_t count, enum distribution distribution, uint64_t seed);

/* Below `count`, with 0 as the most popular. */
uint64_t picker_rank(struct picker *picker);

/* The same, with the popular records scattered among the rest. */
uint64_t picker_record(struct picker *picker);

/* Below a bound of at most 2^32, with no division. */
static inline uint64_t picker_below(struct picker *picker, uint64_t bound)
{
    return (random_next(&picker->random) >> 32) * bound >> 32;
}

/* Writes `size` hexadecimal digits, so that keys sort as their records do. */
static inline void picker_spell(uint64_t record, char *digits, size_t size)
{
    for (; size > 0; record >>= 4)
        digits[--size] = "0123456789abcdef"[record & 15];
}

struct bench_key {
    char bytes[BENCH_KEY_SIZE];
};

static inline struct bench_key bench_key_of(uint64_t record)
{
    struct bench_key key = {BENCH_PREFIX};
    picker_spell(record, key.bytes + BENCH_PREFIX_SIZE, BENCH_KEY_SIZE - BENCH_PREFIX_SIZE);
    return key;
}

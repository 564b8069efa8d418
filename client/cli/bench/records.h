/* The benchmark's data: records numbered from 0, and one counter, all under BENCH_PREFIX. Nothing
 * outside that prefix is read or written. Main thread only; long work shows its progress. */
#pragma once

#include "catena.h"
#include "client/cli/bench/workloads.h"

#define BENCH_COUNTER_KEY BENCH_PREFIX "counter"

/* The first key after all of them. */
#define BENCH_END_KEY "catena-bench0"

/* A value begins with a little-endian number of this size: an account's balance, or a stamp. */
#define BENCH_NUMBER_SIZE ((size_t)8)

/* Leaves exactly the plan's records under the prefix. Those that an earlier run kept are used
 * again, and reading them warms the cache. *total is the sum of their numbers, modulo 2^64. */
bool bench_load(catena *db, const struct bench_plan *plan, uint64_t *total, struct error *error);

/* After transfers, the sum must still be `total`; after increments, the counter must be
 * `operations`. Other workloads have nothing to check but that each read finds its record. */
bool bench_check(catena *db, const struct bench_plan *plan, uint64_t total, uint64_t operations,
                 struct error *error);

bool bench_erase(catena *db, struct error *error);

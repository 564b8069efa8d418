/* The workloads of `catena bench`, each a mix of operations, and the size of one run. Any thread.
 */
#pragma once

#include "client/cli/bench/picker.h"
#include "common/base/error.h"

enum bench_operation {
    BENCH_READ,
    BENCH_READ_RECENT, /* the newer a record, the more popular */
    BENCH_UPDATE,
    BENCH_INSERT,
    BENCH_SCAN,
    BENCH_REWRITE,   /* a transaction that reads a record and writes it back changed */
    BENCH_TRANSFER,  /* a transaction that moves an amount between two records' balances */
    BENCH_PATCH,     /* a batch that changes a few bytes in each of several records */
    BENCH_INCREMENT, /* of the one counter */
};

struct workload {
    const char *name;
    unsigned percent; /* of operations that are the first kind */
    enum bench_operation first;
    enum bench_operation second;
    enum distribution distribution; /* unless the user chooses */
    const char *summary;
};

/* Ends with a zeroed row. */
extern const struct workload bench_workloads[];

const struct workload *bench_find_workload(const char *name, struct error *error);

struct bench_plan {
    const struct workload *workload;
    enum distribution distribution;
    uint64_t keys;
    size_t value_size;
    size_t threads;
    size_t depth; /* of each thread's pipeline */
};

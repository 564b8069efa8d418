#include "client/cli/bench/workloads.h"

#include <string.h>

#include "common/settings/nearest.h"

#define ONLY(operation) 100, operation, operation

const struct workload bench_workloads[] = {
    {"ycsb-a", 50, BENCH_READ, BENCH_UPDATE, DISTRIBUTION_ZIPFIAN, "50% reads, 50% updates"},
    {"ycsb-b", 95, BENCH_READ, BENCH_UPDATE, DISTRIBUTION_ZIPFIAN, "95% reads, 5% updates"},
    {"ycsb-c", ONLY(BENCH_READ), DISTRIBUTION_ZIPFIAN, "reads"},
    {"ycsb-d", 95, BENCH_READ_RECENT, BENCH_INSERT, DISTRIBUTION_ZIPFIAN,
     "95% reads of recent records, 5% inserts"},
    {"ycsb-e", 95, BENCH_SCAN, BENCH_INSERT, DISTRIBUTION_ZIPFIAN,
     "95% scans of 1 to 100 records, 5% inserts"},
    {"ycsb-f", 50, BENCH_READ, BENCH_REWRITE, DISTRIBUTION_ZIPFIAN,
     "50% reads, 50% transactions that read and write a record"},
    {"read", ONLY(BENCH_READ), DISTRIBUTION_UNIFORM, "reads"},
    {"write", ONLY(BENCH_UPDATE), DISTRIBUTION_UNIFORM, "updates"},
    {"mixed", 50, BENCH_READ, BENCH_UPDATE, DISTRIBUTION_UNIFORM, "50% reads, 50% updates"},
    {"multi-key", ONLY(BENCH_PATCH), DISTRIBUTION_UNIFORM,
     "batches that patch 8 bytes in each of 4 records"},
    {"bank", ONLY(BENCH_TRANSFER), DISTRIBUTION_UNIFORM,
     "transfers between two accounts; checks the total"},
    {"hot-key", ONLY(BENCH_INCREMENT), DISTRIBUTION_UNIFORM,
     "increments of one counter; checks the count"},
    {0},
};

const struct workload *bench_find_workload(const char *name, struct error *error)
{
    struct nearest nearest = nearest_to(name);
    for (const struct workload *workload = bench_workloads; workload->name; workload++) {
        if (strcmp(workload->name, name) == 0)
            return workload;
        nearest_offer(&nearest, workload->name);
    }
    error_format(error, ERROR_INVALID, "unknown workload '%.60s'; the nearest is '%s'", name,
                 nearest.best);
    return NULL;
}

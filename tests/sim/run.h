/* One random run: settings, workload and fault schedule from a seed, then every check. */
#pragma once

#include <stdint.h>

/* Returns only if every check passed. The trace then has the run's hash and counts. */
void run_seed(uint64_t seed);

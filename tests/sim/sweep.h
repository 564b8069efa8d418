/* Many seeds in a row, in a child process, so that a crash or a hang costs only its own seed. */
#pragma once

#include "tests/sim/trace.h"

/* Says on standard error which seeds failed, and returns how many did. Adds the counts of the
 * others to `tally`. */
uint64_t sweep_seeds(uint64_t first, uint64_t last, struct tally *tally);

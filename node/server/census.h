/* Counts of a node's clients since it started, which all its executors share. Any thread. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "node/server/counters.h"

struct census {
    uint64_t start_ns;
    _Atomic uint64_t arrivals; /* also the ID of the latest connection */
    _Atomic uint64_t connections;
    _Atomic uint64_t blocked; /* see call_block */
    _Atomic uint64_t requests;
    _Atomic uint64_t refusals;
    _Atomic uint64_t evictions;
    const _Atomic uint64_t *memory_size; /* the budget's */
    _Atomic(struct counters *) counters; /* of each executor */
};

/* Counts of a node's clients since it started, which all its executors share. Any thread. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

struct census {
    uint64_t start_ns;
    _Atomic uint64_t arrivals; /* also the ID of the latest connection */
    _Atomic uint64_t connections;
    _Atomic uint64_t blocked; /* see call_block */
    _Atomic uint64_t requests;
};

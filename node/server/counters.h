/* What one executor has served, for metrics. Only its thread counts, so a count is a plain load and
 * store on a cache line of its own, and times come from the outlook, which is taken anyway.
 * Any thread may read. */
#pragma once

#include <stdatomic.h>

#include "common/base/product.h"
#include "common/base/slice.h"

enum request_class {
    REQUEST_CLASS_READ,
    REQUEST_CLASS_WRITE,
    REQUEST_CLASS_OTHER,
    REQUEST_CLASS_COUNT,
};

/* The first words of error replies. The last stands for any other. */
#define COUNTED_CODE_COUNT 15
extern const char *const counted_codes[COUNTED_CODE_COUNT];

/* Upper bounds, inclusive. One more bucket takes the rest. */
#define LATENCY_BOUND_COUNT 18
extern const uint64_t latency_bounds_us[LATENCY_BOUND_COUNT];

struct latencies {
    _Atomic uint64_t buckets[LATENCY_BOUND_COUNT + 1];
    _Atomic uint64_t sum_us;
};

struct counters {
    _Alignas(CACHE_LINE) _Atomic uint64_t requests[REQUEST_CLASS_COUNT];
    _Atomic uint64_t errors[COUNTED_CODE_COUNT];
    _Atomic uint64_t abandoned;                  /* connections closed in place of a reply */
    struct latencies commits[LEVEL_DURABLE + 1]; /* of requests that wrote to the log */
    struct latencies reads[LEVEL_DURABLE + 1];   /* of the others that touched the data */
    struct counters *next;
};

static inline void counters_raise(_Atomic uint64_t *counter, uint64_t amount)
{
    uint64_t count = atomic_load_explicit(counter, memory_order_relaxed);
    atomic_store_explicit(counter, count + amount, memory_order_relaxed);
}

/* `reply` starts with an error as it is sent. */
void counters_note_errors(struct counters *counters, struct slice reply, uint64_t count);

/* `count` requests took this long each. */
void counters_note_latency(struct latencies *latencies, uint64_t duration_ns, uint64_t count);

/* New counters, which stay on the list until it is freed, so that no total ever falls. */
struct counters *counters_enlist(_Atomic(struct counters *) *list);

void counters_total(const struct counters *list, struct counters *total);
void counters_free(struct counters *list);

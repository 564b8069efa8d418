/* A timed run of client threads, whatever store they use: it starts and stops them, counts their
 * operations second by second, and gathers their latencies. A gauge belongs to its client's thread;
 * the rest is for the main thread. */
#pragma once

#include <jansson.h>
#include <stdatomic.h>
#include <time.h>

#include "client/cli/bench/histogram.h"
#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/numbers.h"

#define TRIAL_THREADS_MAX 1024

/* Reading the clock twice would add a tenth to a call in process, so few of those are timed. */
#define TRIAL_SPARSE_STRIDE 32

struct gauge {
    _Alignas(CACHE_LINE) _Atomic uint64_t operations;
    atomic_bool is_over;
    uint64_t stride;
    uint64_t untimed; /* operations to go before the next that is timed */
    struct histogram latency;
};

static inline uint64_t gauge_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 * NS_PER_MS + (uint64_t)now.tv_nsec;
}

static inline bool gauge_is_running(struct gauge *gauge)
{
    return !atomic_load_explicit(&gauge->is_over, memory_order_relaxed);
}

/* Returns what gauge_end wants: the time, or 0 if this operation is not to be timed. */
static inline uint64_t gauge_begin(struct gauge *gauge)
{
    if (gauge->untimed-- > 0)
        return 0;
    gauge->untimed = gauge->stride - 1;
    return gauge_now_ns();
}

static inline void gauge_end(struct gauge *gauge, uint64_t begun_ns, uint64_t operations)
{
    if (begun_ns)
        histogram_add(&gauge->latency, gauge_now_ns() - begun_ns);
    /* No other thread writes the count, so it needs no locked instruction. */
    operations += atomic_load_explicit(&gauge->operations, memory_order_relaxed);
    atomic_store_explicit(&gauge->operations, operations, memory_order_relaxed);
}

struct trial {
    size_t thread_count;
    uint64_t duration_ms;
    uint64_t stride; /* one operation in this many is timed */

    /* Works while gauge_is_running. If one thread fails, the trial ends for all. */
    bool (*work)(void *context, size_t thread, struct gauge *gauge, struct error *error);
    void *context;
};

struct trial_result {
    uint64_t operations;
    uint64_t elapsed_ns;
    struct buffer rates; /* a uint64_t of operations for each whole second */
    struct histogram latency;
};

/* Shows each second on standard error. It fails if interruption_came. Free result->rates. */
bool trial_run(const struct trial *trial, struct trial_result *result, struct error *error);

/* A new object with the members that docs/commands.md lists for every run. */
json_t *trial_to_json(const struct trial_result *result);

void trial_print(const struct trial_result *result);

/* Durations, counted in buckets whose width grows with their value, so that any percentile is known
 * within 1% in fixed memory. A zeroed struct is empty. One thread at a time. */
#pragma once

#include <stdint.h>

/* Each doubling is divided into 2^6 buckets. */
#define HISTOGRAM_PRECISION_BITS 6
#define HISTOGRAM_BUCKETS ((64 - HISTOGRAM_PRECISION_BITS + 1) << HISTOGRAM_PRECISION_BITS)

struct histogram {
    uint64_t count;
    uint64_t max_ns;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *histogram, uint64_t duration_ns);
void histogram_merge(struct histogram *into, const struct histogram *from);

/* The least duration that `fraction` of them do not exceed; 0 if there are none. */
uint64_t histogram_quantile_ns(const struct histogram *histogram, double fraction);

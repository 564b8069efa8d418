#include "client/cli/bench/histogram.h"

#include "common/base/numbers.h"

#define STEPS ((uint64_t)1 << HISTOGRAM_PRECISION_BITS)

/* A duration keeps its leading one and the bits of precision after it. */
static size_t bucket_of(uint64_t duration_ns)
{
    unsigned shift = 63 - (unsigned)__builtin_clzll(duration_ns | STEPS) - HISTOGRAM_PRECISION_BITS;
    return shift * STEPS + (duration_ns >> shift);
}

static uint64_t middle_of(size_t bucket)
{
    uint64_t shift = excess(bucket / STEPS, 1);
    return ((bucket - shift * STEPS) << shift) + ((uint64_t)1 << shift) / 2;
}

void histogram_add(struct histogram *histogram, uint64_t duration_ns)
{
    histogram->count++;
    histogram->max_ns = max_u64(histogram->max_ns, duration_ns);
    histogram->buckets[bucket_of(duration_ns)]++;
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
    into->count += from->count;
    into->max_ns = max_u64(into->max_ns, from->max_ns);
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        into->buckets[i] += from->buckets[i];
}

uint64_t histogram_quantile_ns(const struct histogram *histogram, double fraction)
{
    uint64_t seen = 0;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) {
        seen += histogram->buckets[i];
        if (seen && (double)seen >= fraction * (double)histogram->count)
            return min_u64(middle_of(i), histogram->max_ns);
    }
    return histogram->max_ns;
}

/* Zipfian ranks are drawn as in YCSB, by the method of Gray and others in "Quickly Generating
 * Billion-Record Synthetic Databases": the first two exactly, and the rest by a closed form. */
#include "client/cli/bench/picker.h"

#include <math.h>

#include "common/base/invariant.h"
#include "common/base/numbers.h"

#define SKEW 0.99
#define SUMMED_RANKS 1000

/* A prime above any count, so multiplying by it modulo the count maps records one to one. */
#define SCATTER ((uint64_t)2654435761)
_Static_assert(SCATTER > BENCH_KEYS_MAX, "the multiplier must share no factor with a count");

/* Beyond the first ranks an integral is as good as the sum, and takes no time. */
static double weight_of(uint64_t count)
{
    uint64_t summed = min_u64(count, SUMMED_RANKS);
    double weight =
        (pow((double)count + 0.5, 1 - SKEW) - pow((double)summed + 0.5, 1 - SKEW)) / (1 - SKEW);
    for (uint64_t rank = 1; rank <= summed; rank++)
        weight += pow((double)rank, -SKEW);
    return weight;
}

struct picker picker_new(uint64_t count, enum distribution distribution, uint64_t seed)
{
    INVARIANT(count >= 1 && count <= BENCH_KEYS_MAX && distribution != DISTRIBUTION_USUAL);
    struct picker picker = {.random = seed,
                            .count = count,
                            .distribution = distribution,
                            .weight_total = weight_of(count),
                            .weight_of_two = weight_of(2)};
    if (count > 2)
        picker.slope = (1 - pow(2 / (double)count, 1 - SKEW)) /
                       (1 - picker.weight_of_two / picker.weight_total);
    return picker;
}

/* The power 1 / (1 - SKEW), several times faster than pow() gives it. */
static double hundredth_power(double base)
{
    double fifth = base * base * (base * base) * base;
    double twenty_fifth = fifth * fifth * (fifth * fifth) * fifth;
    return twenty_fifth * twenty_fifth * (twenty_fifth * twenty_fifth);
}

uint64_t picker_rank(struct picker *picker)
{
    if (picker->distribution == DISTRIBUTION_UNIFORM)
        return picker_below(picker, picker->count);
    double draw = (double)(random_next(&picker->random) >> 11) * 0x1p-53;
    if (draw * picker->weight_total < picker->weight_of_two)
        return draw * picker->weight_total >= 1;
    double share = hundredth_power(1 - picker->slope * (1 - draw));
    return min_u64((uint64_t)(share * (double)picker->count), picker->count - 1);
}

uint64_t picker_record(struct picker *picker)
{
    uint64_t rank = picker_rank(picker);
    return picker->distribution == DISTRIBUTION_UNIFORM ? rank : rank * SCATTER % picker->count;
}

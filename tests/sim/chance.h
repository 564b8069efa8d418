/* Choices drawn from the world's seed. C leaves the order of a call's arguments, and of an
 * initializer's, to the compiler; so draw once in each statement, or builds will differ. */
#pragma once

#include "tests/support/sim_runtime.h"

#define NS_PER_US ((uint64_t)1000)

static inline bool one_in(struct sim_world *world, uint64_t count)
{
    return sim_world_random(world, 1, count) == 1;
}

static inline size_t any_below(struct sim_world *world, size_t count)
{
    return sim_world_random(world, 0, count - 1);
}

/* In [least, most], with each doubling about as likely as the next. `least` is not 0. */
static inline uint64_t any_scale(struct sim_world *world, uint64_t least, uint64_t most)
{
    unsigned doublings = 0;
    while (least << (doublings + 1) < most)
        doublings++;
    uint64_t low = least << sim_world_random(world, 0, doublings);
    return sim_world_random(world, low, min_u64(2 * low, most));
}

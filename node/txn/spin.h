/* Waiting a moment for another thread that is known to be running. */
#pragma once

#include <sched.h>

#define SPINS_BEFORE_YIELD 200

/* One round of the wait. `spins` starts at 0. */
static inline void spin_wait(unsigned *spins)
{
    if (*spins < SPINS_BEFORE_YIELD)
        ++*spins;
    else
        sched_yield();
}

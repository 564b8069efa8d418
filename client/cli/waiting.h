/* The clock, for a program that polls. Any thread. */
#pragma once

#include <time.h>

#include "common/base/numbers.h"

#define POLL_INTERVAL_MS 10

static inline uint64_t monotonic_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS;
}

static inline void sleep_ms(uint64_t duration_ms)
{
    struct timespec pause = {(time_t)(duration_ms / 1000), (long)(duration_ms % 1000 * NS_PER_MS)};
    nanosleep(&pause, NULL);
}

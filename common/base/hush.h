/* Keeps an event that others can cause at will from flooding the log. A zeroed struct lets the next
 * one through. One thread at a time. */
#pragma once

#include <stdbool.h>

#include "common/base/numbers.h"

#define HUSH_INTERVAL_NS (10000 * NS_PER_MS)

struct hush {
    uint64_t end_ns;
};

/* True at most once in the interval. */
static inline bool hush_allows(struct hush *hush, uint64_t now_ns)
{
    if (now_ns < hush->end_ns)
        return false;
    hush->end_ns = now_ns + HUSH_INTERVAL_NS;
    return true;
}

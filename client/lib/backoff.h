/* Pauses between retries, which grow and are jittered so that rivals fall out of step. */
#pragma once

#include "client/lib/io.h"
#include "common/base/numbers.h"

/* Between tries to reach a node. The longest is a small part of what a handoff may cost. */
#define RECONNECT_PAUSE_MIN_NS (2 * NS_PER_MS)
#define RECONNECT_PAUSE_MAX_NS (25 * NS_PER_MS)

/* The next pause. `*bound_ns` carries the growth, and is 0 at first and after a success. */
static inline uint64_t backoff_ns(struct client_io *io, uint64_t *bound_ns, uint64_t min_ns,
                                  uint64_t max_ns)
{
    *bound_ns = min_u64(max_u64(2 * *bound_ns, min_ns), max_ns);
    return *bound_ns / 2 + io->random(io) % (*bound_ns / 2 + 1);
}

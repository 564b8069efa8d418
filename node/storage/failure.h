/* The first error that a store met. Once there is one, nothing more is published. Any thread. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

#include "common/base/error.h"

struct failure {
    atomic_bool claimed;
    atomic_bool happened;
    struct error error;
};

static inline bool failure_happened(const struct failure *failure)
{
    return atomic_load_explicit(&failure->happened, memory_order_acquire);
}

/* Keeps `error` if it is the first, and returns false. ERROR_NO_SPACE would invite a retry, so it
 * is changed to ERROR_IO. */
bool failure_record(struct failure *failure, struct error *error);

/* False, with the error, if there has been one. */
bool failure_check(const struct failure *failure, struct error *error);

/* No other thread is recording. */
void failure_clear(struct failure *failure);

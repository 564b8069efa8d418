#include "node/storage/failure.h"

#include <sched.h>

bool failure_record(struct failure *failure, struct error *error)
{
    if (error->kind == ERROR_NO_SPACE)
        error->kind = ERROR_IO;
    if (!atomic_exchange(&failure->claimed, true)) {
        failure->error = *error;
        atomic_store(&failure->happened, true);
    }
    /* Whoever is told of a failure may ask for its error at once. */
    while (!failure_happened(failure))
        sched_yield();
    return false;
}

bool failure_check(const struct failure *failure, struct error *error)
{
    if (!failure_happened(failure))
        return true;
    *error = failure->error;
    return false;
}

void failure_clear(struct failure *failure)
{
    atomic_store(&failure->happened, false);
    atomic_store(&failure->claimed, false);
}

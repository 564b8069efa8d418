#include "node/txn/health.h"

#include "node/txn/spin.h"

void health_fail(struct health *health, const struct error *error)
{
    if (atomic_exchange(&health->failing, true)) {
        /* The caller relies on the failure being visible once this returns. */
        for (unsigned spins = 0; !health->failed;)
            spin_wait(&spins);
        return;
    }
    health->error = *error;
    health->failed = true;
    health_changed(health);
}

void health_fail_store(struct health *health, const struct store *store)
{
    const struct error *error = store_failure(store);
    INVARIANT(error);
    health_fail(health, error);
}

void health_mend(struct health *health)
{
    health->failed = false;
    health->failing = false;
}

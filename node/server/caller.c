#include "node/server/caller.h"

#include <stdlib.h>

#include "common/base/memory.h"

void caller_poison(struct caller *caller, struct executor *executor, const char *error)
{
    INVARIANT(caller->state != CALLER_POISONED);
    caller_drop_txn(caller, executor);
    size_t size = strlen(error) + 1;
    caller->poison = memcpy(allocate(size), error, size);
    caller->state = CALLER_POISONED;
}

void caller_end_transaction(struct caller *caller, struct executor *executor)
{
    caller_drop_txn(caller, executor);
    free(caller->poison);
    caller->poison = NULL;
    caller->state = CALLER_PLAIN;
}

void caller_abandon_work(struct caller *caller, struct executor *executor)
{
    multi_end(&caller->multi);
    caller_end_transaction(caller, executor);
}

void caller_detach_session(struct caller *caller, struct executor *executor)
{
    if (caller->session.id)
        txn_session_detach(executor->txn_worker, caller->session);
    caller->session = (struct session_handle){0};
}

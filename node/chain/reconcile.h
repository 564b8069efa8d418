/* The first step of a new view: from what the members say of their logs, which one wins, and what
 * this member must do to have it. It only looks; membership acts. */
#pragma once

#include "node/chain/journal.h"
#include "node/chain/peers.h"

enum reconcile_step {
    RECONCILE_LISTEN,   /* some member has not spoken in this view */
    RECONCILE_DOUBT,    /* a node that is away may have more of the log */
    RECONCILE_FETCH,    /* from `source` */
    RECONCILE_UNFIT,    /* this member cannot get the winning log in place */
    RECONCILE_COMPLETE, /* it has the winning log */
};

struct reconciliation {
    enum reconcile_step step;
    struct peer *source;
    uint64_t end_lsn;
};

struct reconciliation reconcile(const struct place *place, const struct peers *peers,
                                const struct journal *journal, const struct log_claim *own_claim);

/* Takes log or a checkpoint from one peer. Only that peer can write into the ring, and only until
 * the intake stops, which it does at every change of view. Main loop only. */
#pragma once

#include "node/chain/journal.h"
#include "node/chain/peers.h"

enum intake_trouble {
    INTAKE_FINE,
    INTAKE_BAD_RECORD,  /* the source sent log that fails its checksum */
    INTAKE_COPY_FAILED, /* `error` says why */
};

struct intake {
    struct runtime *runtime;
    struct disk *disk;
    struct task *changed; /* posted when a copy has been synced */

    struct peer *source; /* NULL while it is stopped */
    struct fetch fetch;
    uint64_t serials;
    enum intake_trouble trouble;
    struct error error;

    struct import *import;
    uint64_t copied;
    uint64_t copy_size;
    bool copy_is_ready; /* whole and synced: it can be installed */
    struct lane *lane;
    struct job job;
    struct error job_error;
};

/* Both replace what the intake was doing. The source learns of them from the next status. A node
 * that cannot open its ring to the source is of no use, so that fails the journal. */
void intake_fetch_log(struct intake *intake, struct peer *source, struct journal *journal);
void intake_fetch_copy(struct intake *intake, struct peer *source, bool log_was_damaged);

void intake_stop(struct intake *intake);

/* False if the peer broke the protocol. A delivery for an earlier request is ignored. */
bool intake_take(struct intake *intake, const struct peer *peer, const struct message *message,
                 struct journal *journal);

/* Takes log or a checkpoint from one peer. Only that peer can write into the ring, and only until
 * the intake stops, which it does at every change of view. Main loop only. */
#pragma once

#include "node/chain/copy_writer.h"
#include "node/chain/journal.h"
#include "node/chain/peers.h"

struct intake {
    struct runtime *runtime;
    struct disk *disk;
    struct task *changed; /* posted as a copy goes on */

    struct peer *source; /* NULL while it is stopped */
    struct fetch fetch;
    uint64_t serials;
    bool bad_record; /* the source sent log that fails its checksum */
    struct copy_writer copy;
};

/* Both replace what the intake was doing. The source learns of them from the next status. A node
 * that cannot open its ring to the source is of no use, so that fails the journal. */
void intake_fetch_log(struct intake *intake, struct peer *source, struct journal *journal);
void intake_fetch_copy(struct intake *intake, struct peer *source, bool log_was_damaged);

void intake_stop(struct intake *intake);

/* False if the peer broke the protocol. A delivery for an earlier request is ignored. */
bool intake_take(struct intake *intake, const struct peer *peer, const struct message *message,
                 struct journal *journal);

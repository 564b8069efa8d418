/* Sends one peer what it has asked for: the log from some LSN on, or a copy of a checkpoint. The
 * same feed serves the successor, a member that reconciles, and a node that joins. Main loop only.
 */
#pragma once

#include "node/chain/copy_reader.h"
#include "node/chain/journal.h"
#include "node/chain/peers.h"

/* A zeroed feed is idle. */
struct feed {
    struct fetch fetch;
    uint64_t next_lsn;
    struct copy_reader *reader;
    uint64_t snapshot_lsn;
    uint64_t copy_size;
    uint64_t copied;

    /* For pacing: where the log and the peer were when it last started to move, and when it last
     * did. */
    uint64_t base_lsn;
    uint64_t base_position;
    uint64_t position;
    uint64_t moved_ns;
};

struct feed_source {
    struct runtime *runtime;
    struct task *turn; /* posted when more of a copy has been read */
    struct journal *journal;
    struct peers *peers;
    struct buffer *scratch;
    const struct progress *progress; /* goes along with log bytes */
};

enum feed_result {
    FEED_IDLE,
    FEED_SENT,
    FEED_MORE, /* it sent its share of this turn, and has more */
};

void feed_stop(struct feed *feed);

/* Follows the peer's request, if that has changed. */
void feed_follow(struct feed *feed, const struct fetch *fetch, struct journal *journal);

/* `successor` is true for the next member of an active view. The head's limit guarantees that one
 * room, and that this node's ring still holds all that it lacks. */
enum feed_result feed_send(struct feed *feed, const struct feed_source *source, struct peer *peer,
                           bool successor);

/* How far the log may grow so that a joining peer still catches up: by half of what it fetches, and
 * during a copy no faster than the queue can keep the log that the copy will need. A peer that has
 * not moved for `patience_ns` holds nobody back. */
uint64_t feed_pace_lsn(struct feed *feed, const struct journal *journal, const struct peer *peer,
                       uint64_t now_ns, uint64_t patience_ns);

/* What nodes say to each other. Every message names its cluster and view.
 *
 * Messages state facts rather than events. A status holds all that a peer needs to know, and is
 * sent on every change and heartbeat, so nothing has to be retried after a lost link or a late
 * view. */
#pragma once

#include "common/view/view.h"
#include "node/queue/history.h"
#include "node/transport/transport.h"

#define CHAIN_PROTOCOL 1
#define PROOF_SIZE 32

enum message_type {
    MESSAGE_CHALLENGE = 1, /* first on a link, both ways */
    MESSAGE_HELLO,         /* second; see greeting.h */
    MESSAGE_REFUSAL,       /* in its place: the caller's proof was wrong */
    MESSAGE_STATUS,
    MESSAGE_PROGRESS, /* the data path: records going down, acknowledgements going to the head */
    MESSAGE_COPY,     /* part of a checkpoint, for a joining node */
    MESSAGE_BUSY,     /* alive, but in the middle of long work */
};

struct challenge {
    uint32_t protocol;
    uint64_t nonce[2];
};

struct hello {
    struct member member;
    uint64_t pid;
    uint64_t ring_size;
    uint64_t addressee_id;
    uint8_t proof[PROOF_SIZE];
};

struct progress {
    /* Of the sender's own log. */
    uint64_t written_lsn;
    uint64_t synced_lsn;
    uint64_t room_lsn; /* it can take bytes up to here */
    uint64_t pace_lsn; /* for a joining node's sake, no record should start past here */
    bool full;         /* its disk is */

    /* Of the chain, as far as the sender knows. */
    uint64_t replicated_lsn;
    uint64_t durable_lsn;
    uint64_t sync_lsn; /* every member should sync this much now */

    /* What the sender's own clients and checkpoint wait for. */
    uint64_t awaited_replicated_lsn;
    uint64_t awaited_durable_lsn;

    /* A replica asks for the head's wall clock by raising its question. The head repeats the
     * receiver's latest, with a reading taken after it came. */
    uint64_t clock_question;
    uint64_t clock_answer;
    uint64_t wall_ms;
};

enum fetch_kind {
    FETCH_NONE,
    FETCH_LOG,
    FETCH_COPY,
};

/* What the sender wants from the receiver. A new serial replaces the last request. */
struct fetch {
    enum fetch_kind kind;
    uint64_t serial;
    uint64_t from_lsn;
    struct ticket ticket;
    bool log_was_damaged; /* what the receiver last sent from its queue failed its checksum */
};

enum phase {
    PHASE_OUTSIDE,
    PHASE_RECONCILING,
    PHASE_READY, /* it has synced the winning log, and its promises to outsiders have ended */
    PHASE_ACTIVE,
};

struct heartbeat {
    uint64_t sent_ns; /* on the sender's clock; asks for a promise of lease_ms */
    uint32_t lease_ms;
    bool urgent;          /* the sender has no promise, and would like one at once */
    uint64_t promised_ns; /* the `sent_ns` that the sender has answered with a promise, or 0 */
    uint32_t deaf_ms;     /* how long the sender has not heard from the receiver */
};

struct status {
    enum phase phase;
    struct log_claim claim;
    uint64_t oldest_lsn;  /* that it can send */
    uint64_t start_lsn;   /* of the view, once active */
    uint64_t settled_lsn; /* known to have reached min_replicas copies */
    uint64_t fetched_bytes;
    uint64_t copied_bytes;
    uint64_t copy_size;
    struct history history;
    struct fetch fetch;
    struct heartbeat heartbeat;
};

/* Log bytes that landed in the ring before the message, or a piece of a copy within it. */
struct delivery {
    uint64_t serial; /* of the fetch that it answers; 0 for no delivery */
    uint64_t offset; /* an LSN, or a place in the copy */
    uint64_t size;   /* of the log bytes, or of the whole copy */
    struct slice copy_bytes;
};

struct message {
    enum message_type type;
    uint64_t cluster_id;
    uint64_t view_id;
    struct progress progress;   /* STATUS and PROGRESS */
    struct delivery delivery;   /* PROGRESS and COPY */
    struct status *status;      /* STATUS */
    struct hello *hello;        /* HELLO */
    struct challenge challenge; /* CHALLENGE */
};

/* These append what a proof covers: a challenge, and all of a hello but the proof. */
void challenge_encode(const struct challenge *challenge, struct buffer *out);
void hello_encode_claims(const struct hello *hello, struct buffer *out);

/* Replaces the contents of `out`. */
void message_encode(const struct message *message, struct buffer *out);

/* `status` and `hello` point at room for those parts. Of a challenge in another protocol, only the
 * protocol is decoded. */
bool message_decode(struct slice bytes, struct message *message);

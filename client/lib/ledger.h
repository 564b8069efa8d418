/* What a session knows of its commits that have ended: the last one, how far they are replicated
 * and durable, which were lost, and what became of those whose outcome was unknown. It does no I/O.
 * A zeroed struct is an empty ledger. A handle's own thread only. */
#pragma once

#include "client/include/catena.h"
#include "common/base/buffer.h"

#define POINT_MARKS_MAX 32

/* Turns a node's progress in LSNs into progress in serials. */
struct commit_point {
    uint64_t serial;
    struct point_mark {
        uint64_t serial;
        uint64_t lsn;
    } marks[POINT_MARKS_MAX]; /* some of the commits above `serial`, always with the newest */
    size_t mark_count;
};

struct loss {
    uint64_t first_serial;
    uint64_t last_serial;
};

struct verdict {
    uint64_t serial;
    catena_status status; /* CATENA_UNKNOWN_OUTCOME, CATENA_OK or CATENA_ABORTED */
    int64_t number;
};

struct ledger {
    uint64_t stored_serial;  /* the last commit in the cluster's record of the session */
    uint64_t resumed_serial; /* what that was at the latest resume */
    uint64_t first_since_resume;
    uint64_t renewed_serial; /* the last commit under earlier names, which expired */
    struct commit_point replicated;
    struct commit_point durable;
    struct buffer losses;   /* struct loss, oldest first */
    struct buffer verdicts; /* struct verdict, oldest first */
    size_t open_verdicts;   /* the last of those, which the next resume decides */
};

void ledger_free(struct ledger *ledger);

uint64_t ledger_last_serial(const struct ledger *ledger);

/* True if no failure can change what the application has been told. */
bool ledger_is_final(const struct ledger *ledger);

/* A commit was answered at `level`. Its LSN is comparable with those since the latest resume. */
void ledger_commit(struct ledger *ledger, uint64_t serial, uint64_t lsn, catena_level level);

void ledger_advance(struct ledger *ledger, uint64_t replicated_lsn, uint64_t durable_lsn);
void ledger_mark_durable(struct ledger *ledger);

/* A commit ended with its outcome unknown. */
void ledger_add_unknown(struct ledger *ledger, uint64_t serial);

/* The latest one if `serial` is 0. NULL if it is not remembered. */
struct verdict *ledger_verdict(struct ledger *ledger, uint64_t serial);

/* Secures the memory for a resume, and for the `window` unknown outcomes that can follow it. */
bool ledger_prepare_resume(struct ledger *ledger, size_t window);

/* The cluster's final word on the last serial. True if that reveals a loss. */
bool ledger_resume(struct ledger *ledger, uint64_t last_serial);

/* The cluster will never give its word, and the session's record starts anew. */
void ledger_abandon(struct ledger *ledger);

/* False if there is none. */
bool ledger_oldest_loss(const struct ledger *ledger, struct loss *loss);
void ledger_drop_oldest_loss(struct ledger *ledger);

/* What clients asked and were told, for an audit afterwards. It holds no knowledge of the servers.
 *
 * The workload keeps to a discipline that makes the order of writes visible. A key's value names
 * the attempt that wrote it, and that name is its version; 0 is a key that was never written. An
 * attempt knows which version it replaces, since it read the key first or the key is new. One
 * counter is also raised, unread, by attempts that write some key as well.
 *
 * Times come from one clock, and are never 0. One thread at a time. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/product.h"

#define NEVER UINT64_MAX

enum outcome {
    OUTCOME_UNKNOWN,   /* no answer */
    OUTCOME_ABORTED,   /* no commit was asked for, so nobody may ever see its writes */
    OUTCOME_FAILED,    /* the client was told that the commit did not happen */
    OUTCOME_COMMITTED, /* also a read that was answered */
    OUTCOME_LOST,      /* committed, and later reported lost */
};

struct key_access {
    uint64_t key;
    uint64_t seen; /* the version read or replaced */
    bool writes;
};

/* One try at a transaction. A function that is run again makes a new attempt. */
struct attempt {
    uint64_t id;      /* from 1, in the order begun */
    uint32_t session; /* whose commits keep their order; 0 for none */
    enum level level;
    bool resendable; /* after a loss, the library may send these same writes again */
    enum outcome outcome;
    uint64_t began_ns;
    uint64_t ended_ns;
    uint64_t promised_ns[LEVEL_DURABLE + 1]; /* when it was first said to have each level */
    uint64_t amount;                         /* added to the counter */
    uint64_t total;                          /* the counter after that, or 0 if not told */
    size_t access_count;
    struct key_access *accesses; /* one for each key */
};

/* Faults went beyond what `level` promises, so that a suffix of the log may have been dropped at
 * some moment in this span, unless it had reached a higher level. */
struct excuse {
    enum level level;
    uint64_t from_ns;
    uint64_t until_ns;
};

/* A zeroed struct is an empty transcript. */
struct transcript {
    size_t attempt_count;
    struct attempt **attempts;
    size_t excuse_count;
    struct excuse *excuses;
};

/* The attempt stays in place until transcript_free. */
struct attempt *transcript_begin(struct transcript *transcript, uint32_t session, enum level level,
                                 uint64_t now_ns);

/* NULL if there is none. */
struct attempt *transcript_find(const struct transcript *transcript, uint64_t id);

void transcript_excuse(struct transcript *transcript, struct excuse excuse);
void transcript_free(struct transcript *transcript);

void attempt_read(struct attempt *attempt, uint64_t key, uint64_t seen);

/* Replaces the version that the attempt read; if it read none, the key is new. */
void attempt_write(struct attempt *attempt, uint64_t key);

/* NULL if the attempt did not touch the key. */
struct key_access *attempt_access(const struct attempt *attempt, uint64_t key);

bool attempt_writes(const struct attempt *attempt);

/* OUTCOME_COMMITTED also promises the attempt's own level. */
void attempt_end(struct attempt *attempt, enum outcome outcome, uint64_t now_ns);

/* The client was told that the attempt has reached the level, and so every lower one. */
void attempt_promise(struct attempt *attempt, enum level level, uint64_t now_ns);

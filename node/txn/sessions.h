/* The table of client sessions. But for the two fields that say otherwise, it changes only by
 * applying log records, so it is the same on every member at every LSN.
 *
 * Whoever has the gate closed may do anything. Otherwise a session is guarded by the lock of its
 * ID, and making, ending, listing and finding by name need the table's lock too, taken first.
 * Commits take only the former, which sessions rarely share. */
#pragma once

#include "common/base/error.h"
#include "common/base/list.h"
#include "common/base/product.h"
#include "node/txn/body.h"
#include "node/txn/table.h"

#define SESSIONS_MAX 65536

struct sessions;

struct session {
    _Alignas(CACHE_LINE) uint64_t id; /* the LSN of its first record */
    uint64_t owner;
    uint64_t attempt;
    uint64_t last_serial;
    uint64_t last_lsn; /* of its newest record */

    /* This node's own. */
    bool attached;          /* a connection to this node holds it */
    uint64_t idle_since_ns; /* when the leader first saw it unattached, or 0 */

    /* The rest is for sessions.c. */
    struct buffer outcomes;
    size_t confirmed_size; /* of the front of `outcomes`, which is dropped in bulk */
    struct session *next_by_id;
    struct table_entry by_name;
    struct list link;
    uint8_t name_size;
    uint8_t name[SESSION_NAME_MAX];
};

struct sessions *sessions_new(uint64_t seed);
void sessions_free(struct sessions *sessions);

void sessions_lock_table(struct sessions *sessions);
void sessions_unlock_table(struct sessions *sessions);

/* Locks the ID, whether or not a session has it, and returns that session or NULL. */
struct session *sessions_lock(struct sessions *sessions, uint64_t id);
void sessions_unlock(struct sessions *sessions, uint64_t id);

struct session *sessions_find_name(struct sessions *sessions, struct slice name);

/* Oldest first, starting from NULL; NULL at the end. */
struct session *sessions_next(struct sessions *sessions, const struct session *session);

/* These two need no lock. The LSN is that of the newest end of a session. */
size_t sessions_count(const struct sessions *sessions);
uint64_t sessions_ended_lsn(const struct sessions *sessions);

/* The unconfirmed outcomes that are not 0, each a u64 serial and an i64. */
struct slice session_outcomes(const struct session *session);

/* False if this commit would leave more than SESSION_UNCONFIRMED_MAX of them. */
bool session_has_room(const struct session *session, const struct body *commit);

/* Applies a session's record, which ends at `lsn`. False, with nothing changed, if it makes no
 * sense here. */
bool sessions_apply(struct sessions *sessions, const struct body *body, uint64_t lsn);

/* Equal tables give equal bytes. */
void sessions_encode(struct sessions *sessions, struct buffer *out);

/* Replaces the table's contents. False if the bytes are malformed. */
bool sessions_decode(struct sessions *sessions, struct slice bytes);

/* One try at running one request, and what commands use to say how it went. A call that fails or
 * waits has had no effect. Its executor's thread, inside the gate. */
#pragma once

#include "node/server/caller.h"

#define REPLY_SIZE_MAX (64 * MIB)

enum call_state {
    CALL_OK,
    CALL_FAILED,  /* the reply is an error */
    CALL_WAITS,   /* no reply; run it again after the next wake */
    CALL_HANG_UP, /* no reply is true or safe; close the connection after the earlier ones */
};

struct call {
    struct executor *executor;
    struct caller *caller;
    const struct command *command; /* NULL if the request names none */
    const struct slice *arguments; /* the name first */
    size_t count;
    struct resp_writer reply;
    size_t reply_offset; /* where this reply starts in the writer's buffer */

    enum level level;    /* that the reply waits for */
    bool in_transaction; /* one was open when the call began */
    struct txn *txn;     /* that it runs in, if any */
    bool in_exec;        /* it was queued, and runs in the transaction of an EXEC */
    bool running;        /* it has passed dispatch's checks */
    bool discards;       /* an error is to say that it ended a MULTI */
    bool broke_off;      /* it failed half-way, so its transaction must not commit */
    uint64_t clock_ms;   /* see items_now_ms */
    uint64_t retry_ns;   /* see call_block; or 0 */
    enum call_state state;
    struct hold hold;
};

static inline struct call call_of(struct executor *executor, struct caller *caller,
                                  struct buffer *out)
{
    return (struct call){
        .executor = executor,
        .caller = caller,
        .reply = {.out = out, .version = caller->version},
        .reply_offset = out->size,
        .level = caller->level,
        .in_transaction = caller->state == CALLER_IN_TRANSACTION,
    };
}

/* Replaces whatever was written of the reply with an error, and poisons a transaction that cannot
 * go on without this command. False, for `return call_fail(...)`. */
bool call_fail(struct call *call, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* End the call with no reply. */
bool call_wait(struct call *call);
bool call_hang_up(struct call *call);

/* For a command that has a timeout of its own: makes the call wait, and be tried again at short
 * intervals as well as at each wake. False, with nothing done, once the time is up. */
bool call_block(struct call *call, uint64_t timeout_ns);

bool call_stop(struct call *call, enum txn_result result);

/* True for TXN_OK. Any other result ends the call, with the error or the wait that it stands for.
 */
static inline bool call_check(struct call *call, enum txn_result result)
{
    return result == TXN_OK || call_stop(call, result);
}

/* The same for what may have reached the log, whose outcome a failing engine leaves unknown. */
static inline bool call_check_logged(struct call *call, enum txn_result result)
{
    return result == TXN_FAILED ? call_hang_up(call) : call_check(call, result);
}

/* Makes the reply wait for `lsn`. */
void call_hold(struct call *call, uint64_t lsn, enum hold_kind kind);

bool call_begin(struct call *call, unsigned txn_flags);

/* Commits, and holds the reply for what was written or observed. `session` may be NULL. */
bool call_commit(struct call *call, const struct session_commit *session);

/* These fail the call if the argument is no good. A natural number is not negative. */
bool call_integer(struct call *call, struct slice argument, int64_t *value);
bool call_natural(struct call *call, struct slice argument, uint64_t *value);
bool call_check_key(struct call *call, struct slice key);

static inline size_t call_reply_size(const struct call *call)
{
    return call->reply.out->size - call->reply_offset;
}

/* Fails the call if its reply has passed REPLY_SIZE_MAX. */
bool call_check_reply_size(struct call *call);

/* Both are false, as call_fail is. */
bool call_fail_syntax(struct call *call);
bool call_fail_arity(struct call *call);

static inline struct store_key user_key(struct slice bytes)
{
    return (struct store_key){.tree = TREE_USER, .bytes = bytes};
}

/* The start of a user's word, in printable ASCII, for an error. */
struct excerpt {
    char text[65];
};
struct excerpt call_excerpt(struct slice word);

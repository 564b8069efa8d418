#include "node/server/call.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/resp/request.h"

#define ERROR_TEXT_SIZE 640
#define BLOCKED_RETRY_NS (100 * NS_PER_MS)

static void end_unanswered(struct call *call, enum call_state state)
{
    call->reply.out->size = call->reply_offset;
    call->state = state;
    call->hold = (struct hold){0};
}

bool call_wait(struct call *call)
{
    end_unanswered(call, CALL_WAITS);
    call->txn = NULL;
    return false;
}

bool call_block(struct call *call, uint64_t timeout_ns)
{
    struct caller *caller = call->caller;
    uint64_t now_ns = call->executor->outlook.now_ns;
    if (!caller->blocked_since_ns) {
        caller->blocked_since_ns = now_ns;
        call->executor->config->census->blocked++;
    }
    uint64_t left_ns = excess(timeout_ns, now_ns - caller->blocked_since_ns);
    if (left_ns == 0)
        return false;
    call->retry_ns = now_ns + min_u64(left_ns, BLOCKED_RETRY_NS);
    call_wait(call);
    return true;
}

bool call_hang_up(struct call *call)
{
    end_unanswered(call, CALL_HANG_UP);
    return false;
}

void call_hold(struct call *call, uint64_t lsn, enum hold_kind kind)
{
    if (kind == HOLD_LOGGED)
        call->caller->commit_lsn = lsn;
    call->hold = (struct hold){
        .lsn = max_u64(call->hold.lsn, lsn),
        .level = call->level,
        .kind = kind == HOLD_READ && call->in_transaction ? HOLD_OBSERVED : kind,
    };
}

/* A request that names no command may have been meant as a write. */
static bool failure_poisons(const struct call *call)
{
    if (call->caller->multi.open)
        return false;
    if (call->command && (call->command->flags & COMMAND_BEGINS))
        return true;
    return call->in_transaction && (!call->command || (call->command->flags & COMMAND_HEAD));
}

static void write_discard(struct call *call, const char *cause)
{
    char error[ERROR_TEXT_SIZE + 64];
    snprintf(error, sizeof error, "EXECABORT Transaction discarded because of: %s",
             strncmp(cause, "ERR ", 4) == 0 ? cause + 4 : cause);
    resp_write_error(&call->reply, error);
}

static void fail_with(struct call *call, const char *error, bool poisons)
{
    /* An error such as "not an integer" tells of the data, as a value does. */
    if (call->txn)
        call_hold(call, txn_observed_lsn(call->txn), HOLD_READ);
    call->txn = NULL;
    call->state = CALL_FAILED;
    call->reply.out->size = call->reply_offset;
    if (call->discards)
        write_discard(call, error);
    else
        resp_write_error(&call->reply, error);
    if (call->caller->multi.open && !call->running)
        multi_spoil(&call->caller->multi);
    if (poisons && call->caller->state != CALLER_POISONED)
        caller_poison(call->caller, call->executor, error);
}

bool call_fail(struct call *call, const char *format, ...)
{
    char error[ERROR_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error, sizeof error, format, arguments);
    va_end(arguments);
    fail_with(call, error, failure_poisons(call));
    return false;
}

/* The transaction is gone, and the error tells nothing of the data. */
static bool fail_rolled_back(struct call *call, const char *error)
{
    call->txn = NULL;
    fail_with(call, error, call->in_transaction || failure_poisons(call));
    return false;
}

static bool fail_in_engine(struct call *call)
{
    const struct error *failure = engine_failure(call->executor->engine);
    char error[ERROR_TEXT_SIZE];
    snprintf(error, sizeof error, "TRYAGAIN this node's storage failed: %s",
             failure ? failure->text : "see its log");
    return fail_rolled_back(call, error);
}

/* Sessions are data too, and any record so far may be the one that this error tells of. */
static bool fail_in_session(struct call *call, const char *error)
{
    call_hold(call, engine_applied_lsn(call->executor->engine), HOLD_READ);
    return call_fail(call, "%s", error);
}

bool call_stop(struct call *call, enum txn_result result)
{
    /* The service lags the engine by a moment, and a wake follows when it has caught up. */
    if (result == TXN_WAIT || (result == TXN_NOT_HEAD && !call->in_transaction))
        return call_wait(call);

    call->broke_off = true;
    switch (result) {
    case TXN_CONFLICT:
        return fail_rolled_back(call, "CONFLICT the transaction lost a lock race; run it again");
    case TXN_NOT_HEAD:
    case TXN_ABORTED:
        return fail_rolled_back(call,
                                "CONFLICT a view change rolled the transaction back; run it again");
    case TXN_TOO_LARGE:
    case TXN_NO_SPACE:
        INVARIANT(call->txn);
        return call_fail(call, "%s %s", result == TXN_TOO_LARGE ? "LIMIT" : "NOSPACE",
                         txn_error(call->txn));
    case TXN_FENCED:
        return fail_in_session(call, "FENCED a newer connection holds the session");
    case TXN_EXPIRED:
        return fail_in_session(call, "EXPIRED the session has expired or ended");
    case TXN_SEQUENCE:
        return fail_in_session(call, "SEQUENCE the session has another last serial");
    default:
        INVARIANT(result == TXN_FAILED);
        return fail_in_engine(call);
    }
}

bool call_begin(struct call *call, unsigned txn_flags)
{
    struct caller *caller = call->caller;
    if (!caller->txn)
        caller->txn = executor_borrow_txn(call->executor);
    call->txn = caller->txn;
    return call_check(call, txn_begin(call->txn, txn_flags));
}

bool call_commit(struct call *call, const struct session_commit *session)
{
    if (!call_check_logged(call, txn_commit(call->txn, session)))
        return false;
    call_hold(call, txn_observed_lsn(call->txn),
              txn_was_logged(call->txn) ? HOLD_LOGGED : HOLD_READ);
    return true;
}

bool call_integer(struct call *call, struct slice argument, int64_t *value)
{
    return resp_to_integer(argument, value) ||
           call_fail(call, "ERR value is not an integer or out of range");
}

bool call_natural(struct call *call, struct slice argument, uint64_t *value)
{
    return (resp_to_unsigned(argument, value) && *value <= INT64_MAX) ||
           call_fail(call, "ERR value is not an integer or out of range");
}

bool call_check_key(struct call *call, struct slice key)
{
    return key.size <= KEY_SIZE_MAX ||
           call_fail(call, "LIMIT the key has %zu bytes; the limit is %" PRIu64 " (2 KiB)",
                     key.size, KEY_SIZE_MAX);
}

bool call_check_reply_size(struct call *call)
{
    return call_reply_size(call) <= REPLY_SIZE_MAX ||
           call_fail(
               call,
               "LIMIT the reply would be larger than the limit, 64 MiB; ask for less at a time");
}

bool call_fail_syntax(struct call *call)
{
    return call_fail(call, "ERR syntax error");
}

bool call_fail_arity(struct call *call)
{
    const char *name = call->command->name;
    const char *parent = command_find(&call->executor->commands, call->arguments, 1)->name;
    if (parent == name)
        return call_fail(call, "ERR wrong number of arguments for '%s' command", name);
    return call_fail(call, "ERR wrong number of arguments for '%s|%s' command", parent, name);
}

struct excerpt call_excerpt(struct slice word)
{
    struct excerpt excerpt = {0};
    for (size_t i = 0; i < word.size && i < sizeof excerpt.text - 1; i++)
        excerpt.text[i] = (char)(word.data[i] >= ' ' && word.data[i] <= '~' ? word.data[i] : '?');
    return excerpt;
}

/* A commit, in order: the record gets its LSN, staged effects reach the trees, the keys are marked,
 * and only then do the locks go. All of it happens inside the gate, so a checkpoint's cut sees
 * either the open transaction with its intents or the finished commit. */
#include "node/txn/holder.h"
#include "node/txn/session_log.h"

static enum txn_result log_commit(struct txn *txn, const struct session_commit *session,
                                  uint64_t *lsn)
{
    struct slice effects = buffer_slice(&txn->effects);
    if (session)
        return session_log_commit(txn->worker, session, effects, lsn);
    struct body body = {.kind = BODY_COMMIT, .tail = effects};
    return worker_log(txn->worker, &body, lsn) ? TXN_OK : TXN_WAIT;
}

/* False if the store failed. */
static bool show_effects(struct txn *txn, uint64_t lsn)
{
    struct core *core = txn->core;
    size_t steps = 0;
    for (struct reader reader = reader_of(buffer_slice(&txn->effects)); reader.rest.size;) {
        struct effect effect;
        bool well_formed = effect_decode(&reader, &effect);
        INVARIANT(well_formed);
        struct hashed_key key = stripes_hash(core->stripes, effect.key);
        if (txn->flags & TXN_WRITES_LAST) {
            backup_forget(core->backup, key);
            if (!effect_apply(&effect, txn->worker->store))
                return false;
        }
        stripes_mark(core->stripes, key.hash, effect.kind, lsn);
        health_step(&core->health, &steps, effect.bytes.size);
    }
    return true;
}

static enum txn_result refuse_commit(struct txn *txn, enum txn_result result)
{
    if (result == TXN_WAIT && txn->flags & TXN_INTERACTIVE)
        return TXN_WAIT;
    if (result == TXN_TOO_LARGE)
        holder_decline(txn, result, "a session may have at most %d unconfirmed outcomes",
                       SESSION_UNCONFIRMED_MAX);
    /* A one-shot that waits for log room keeps no claims: they would stop readers for as long as
     * the chain is stalled. */
    return holder_end(txn, result);
}

enum txn_result txn_commit(struct txn *txn, const struct session_commit *session)
{
    INVARIANT(txn->worker->inside);
    if (txn->state != TXN_OK)
        return txn->state;
    if (!session && txn->effects.size == 0) {
        holder_end(txn, TXN_ABORTED);
        return TXN_OK;
    }

    uint64_t lsn = 0;
    enum txn_result result = worker_check_leader(txn->worker);
    if (result == TXN_OK)
        result = log_commit(txn, session, &lsn);
    txn->observed_lsn = max_u64(txn->observed_lsn, lsn);
    if (result != TXN_OK)
        return refuse_commit(txn, result);

    txn->logged = true;
    if (!show_effects(txn, lsn))
        return holder_fail(txn);
    holder_end_committed(txn, lsn);
    return TXN_OK;
}

/* A commit, in order: the record gets its LSN, staged effects reach the trees, the keys are marked,
 * and only then do the locks go. All of it happens inside the gate, so a checkpoint's cut sees
 * either the open transaction with its intents or the finished commit. */
#include "node/txn/clear.h"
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

/* These two are false if the store failed. */
static bool show_effect(struct txn *txn, const struct effect *effect, bool staged, uint64_t lsn)
{
    struct core *core = txn->core;
    if (effect->kind == EFFECT_CLEAR)
        return clear_apply(core, txn->worker->store, effect->key.tree, lsn);
    struct hashed_key key = stripes_hash(core->stripes, effect->key);
    if (staged) {
        backup_forget(core->backup, key);
        if (!effect_apply(effect, txn->worker->store))
            return false;
    }
    core_note_change(core, key, effect->kind, lsn);
    if (effect->info.expires_ms)
        reaper_note(core->reaper, effect->info.expires_ms);
    return true;
}

static bool show_effects(struct txn *txn, uint64_t lsn)
{
    struct core *core = txn->core;
    size_t steps = 0;
    for (struct reader reader = reader_of(buffer_slice(&txn->effects)); reader.rest.size;) {
        struct effect effect;
        bool well_formed = effect_decode(&reader, &effect);
        INVARIANT(well_formed);
        if (!show_effect(txn, &effect, txn->flags & TXN_WRITES_LAST, lsn))
            return false;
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

/* The delete comes before this transaction in the serial order, as if another had made it a moment
 * before this one first touched the key. */
enum txn_result txn_expire(struct txn *txn, struct store_key key)
{
    INVARIANT(txn->worker->inside && txn->state == TXN_OK);
    enum txn_result result = worker_check_leader(txn->worker);
    if (result != TXN_OK)
        return holder_end(txn, result);
    bool *has_intent = NULL;
    result = holder_admit(txn, stripes_hash(txn->core->stripes, key), LOCK_EXCLUSIVE, &has_intent);
    if (result != TXN_OK)
        return result;
    if (has_intent && *has_intent)
        return txn_delete(txn, key);

    struct effect effect = {.kind = EFFECT_DELETE, .key = key};
    struct buffer *scratch = &txn->worker->scratch;
    scratch->size = 0;
    effect_encode(&effect, scratch);
    uint64_t lsn;
    /* An interactive transaction cannot wait here, since its command may be half done. */
    if (!worker_log(txn->worker, &(struct body){.kind = BODY_COMMIT, .tail = buffer_slice(scratch)},
                    &lsn))
        return holder_end(txn, txn->flags & TXN_INTERACTIVE ? TXN_CONFLICT : TXN_WAIT);
    txn->observed_lsn = max_u64(txn->observed_lsn, lsn);
    return show_effect(txn, &effect, true, lsn) ? TXN_OK : holder_fail(txn);
}

#include "node/txn/apply.h"

#include <inttypes.h>

#include "node/txn/clear.h"
#include "node/txn/note.h"
#include "node/txn/worker.h"

#define BATCH_SIZE 32

/* Effects wait here, so that the cache misses of their keys overlap. */
struct batch {
    struct core *core;
    struct error *error;
    size_t steps;
    size_t count;
    struct effect effects[BATCH_SIZE];
    struct store_key keys[BATCH_SIZE];
    uint64_t hashes[BATCH_SIZE];
    uint64_t lsns[BATCH_SIZE];
};

static void batch_init(struct batch *batch, struct core *core, struct error *error)
{
    batch->core = core;
    batch->error = error;
    batch->steps = 0;
    batch->count = 0;
}

static bool flush(struct batch *batch)
{
    struct core *core = batch->core;
    struct store_worker *store = core->own_worker->store;
    if (batch->count > 1)
        store_prefetch(store, batch->keys, batch->count);
    for (size_t i = 0; i < batch->count; i++) {
        const struct effect *effect = &batch->effects[i];
        bool clears = effect->kind == EFFECT_CLEAR;
        if (clears ? !clear_apply(core, store, effect->key.tree, batch->lsns[i])
                   : !effect_apply(effect, store)) {
            *batch->error = *store_failure(core->store);
            return false;
        }
        if (!clears)
            core_note_change(core, (struct hashed_key){effect->key, batch->hashes[i]}, effect->kind,
                             batch->lsns[i]);
        health_step(&core->health, &batch->steps, effect->bytes.size);
    }
    batch->count = 0;
    return true;
}

static bool add_effects(struct batch *batch, struct slice effects, uint64_t lsn)
{
    for (struct reader reader = reader_of(effects); reader.rest.size;) {
        struct effect *effect = &batch->effects[batch->count];
        if (!effect_decode(&reader, effect))
            return FAIL(batch->error, ERROR_DAMAGED, "%s holds a malformed effect",
                        lsn ? "a log record" : "the checkpoint's note");
        struct stripes *stripes = batch->core->stripes;
        uint64_t hash = stripes_hash(stripes, effect->key).hash;
        __builtin_prefetch(stripe_of(stripes, hash));
        batch->keys[batch->count] = effect->key;
        batch->hashes[batch->count] = hash;
        batch->lsns[batch->count] = lsn;
        if (++batch->count == BATCH_SIZE && !flush(batch))
            return false;
    }
    return true;
}

bool apply_note(struct core *core, struct error *error)
{
    struct note note;
    if (!note_decode(store_note(core->store), &note, error))
        return false;
    if (!sessions_decode(core->sessions, note.sessions))
        return FAIL(error, ERROR_DAMAGED, "the checkpoint's note holds a malformed session");
    core->history = note.history;
    core->followed_lsn = note.lsn;
    /* A published checkpoint is durable on the whole chain, so no reader of it need wait. */
    stripes_clear_marks(core->stripes);

    struct batch batch;
    batch_init(&batch, core, error);
    return add_effects(&batch, note.undo, 0) && flush(&batch);
}

static bool apply_record(struct batch *batch, struct verifier *verifier,
                         const struct record *record)
{
    struct core *core = batch->core;
    uint64_t end_lsn = record->lsn + record->size;
    struct body body;
    if (!body_decode(record->body, &body))
        return FAIL(batch->error, ERROR_DAMAGED, "the log record at LSN %" PRIu64 " is malformed",
                    record->lsn);
    history_note(&core->history, record->view_id, record->lsn);

    if (body.kind == BODY_VERIFY_MARK) {
        if (!flush(batch))
            return false;
        core->followed_lsn = end_lsn;
        verifier_meet_mark(verifier, body.verify_token);
        return true;
    }
    if (body.kind != BODY_COMMIT && !sessions_apply(core->sessions, &body, end_lsn))
        return FAIL(batch->error, ERROR_DAMAGED,
                    "the log record at LSN %" PRIu64 " does not fit this node's client sessions",
                    record->lsn);
    bool has_effects = body.kind == BODY_COMMIT || body.kind == BODY_SESSION_COMMIT;
    return !has_effects || add_effects(batch, body.tail, end_lsn);
}

bool apply_records(struct core *core, struct verifier *verifier, struct slice records,
                   struct error *error)
{
    struct batch batch;
    batch_init(&batch, core, error);
    uint64_t lsn = core->followed_lsn;
    for (struct record record; record_next(&records, &record); lsn += record.size) {
        INVARIANT(record.lsn == lsn);
        if (!apply_record(&batch, verifier, &record))
            return false;
        health_step(&core->health, &batch.steps, 0);
    }
    if (!flush(&batch))
        return false;
    core->followed_lsn = lsn;
    return true;
}

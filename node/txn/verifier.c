#include "node/txn/verifier.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "node/txn/digest.h"
#include "node/txn/holder.h"

enum {
    PAUSE_MS = 3000,
    MARK_RETRY_MS = 2,
    MARK_PATIENCE = 100, /* retries that wait for open writers, which are then rolled back */
    RESULTS_KEPT = 8,
};

struct tagged_result {
    uint64_t token;
    struct verify_result result;
};

struct verifier {
    struct core *core;
    struct checkpointer *checkpointer;
    struct task *task;
    struct task *pause_timer;
    bool pausing;
    unsigned mark_retries;
    struct digest *digest; /* NULL until the running verify's checkpoint is published */
    bool running;
    struct tagged_result current;

    atomic_bool prepare_wanted;
    atomic_bool prepared;

    pthread_mutex_t mutex; /* for the rest */
    bool mark_wanted;
    uint64_t wanted_token;
    struct tagged_result results[RESULTS_KEPT];
    size_t result_count; /* ever */
};

/* --- Results --- */

static struct tagged_result *find_result(struct verifier *verifier, uint64_t token)
{
    for (size_t i = 0; i < min_u64(verifier->result_count, RESULTS_KEPT); i++)
        if (verifier->results[i].token == token)
            return &verifier->results[i];
    return NULL;
}

static void show_result(struct verifier *verifier, struct tagged_result result)
{
    pthread_mutex_lock(&verifier->mutex);
    struct tagged_result *place = find_result(verifier, result.token);
    if (!place)
        place = &verifier->results[verifier->result_count++ % RESULTS_KEPT];
    *place = result;
    pthread_mutex_unlock(&verifier->mutex);
}

void verifier_result(struct verifier *verifier, uint64_t token, struct verify_result *result)
{
    pthread_mutex_lock(&verifier->mutex);
    const struct tagged_result *found = find_result(verifier, token);
    *result = found ? found->result : (struct verify_result){.state = VERIFY_UNKNOWN};
    pthread_mutex_unlock(&verifier->mutex);
}

/* --- Preparing --- */

static bool can_start(const struct verifier *verifier)
{
    return !verifier->running && checkpointer_can_cut(verifier->checkpointer);
}

static void set_pausing(struct verifier *verifier, bool pausing)
{
    verifier->pausing = pausing;
    checkpointer_pause(verifier->checkpointer, pausing);
    verifier->prepared = pausing && can_start(verifier);
}

static void on_pause_over(void *context)
{
    set_pausing(context, false);
}

/* Asking again does not lengthen the pause, or a client could stop checkpoints, and so all writes,
 * just by polling. */
static void prepare(struct verifier *verifier)
{
    if (verifier->running)
        return;
    if (!verifier->pausing)
        task_post_after(verifier->pause_timer, PAUSE_MS);
    set_pausing(verifier, true);
}

bool verifier_prepare(struct verifier *verifier)
{
    if (verifier->prepared)
        return true;
    verifier->prepare_wanted = true;
    task_post(verifier->task);
    return false;
}

/* --- From the mark to the digest --- */

void verifier_meet_mark(struct verifier *verifier, uint64_t token)
{
    struct tagged_result met = {token, {VERIFY_MISSED, .lsn = core_applied_lsn(verifier->core)}};
    if (can_start(verifier)) {
        met.result.state = VERIFY_RUNNING;
        verifier->running = true;
        verifier->current = met;
        holders_abort_writers(verifier->core);
        checkpointer_cut(verifier->checkpointer);
    }
    show_result(verifier, met);
    verifier->prepare_wanted = false;
    set_pausing(verifier, false);
}

static void finish(struct verifier *verifier, enum verify_state state)
{
    digest_free(verifier->digest);
    verifier->digest = NULL;
    verifier->running = false;
    verifier->current.result.state = state;
    show_result(verifier, verifier->current);
}

static void on_progress(void *context, const struct digest_progress *progress)
{
    struct verifier *verifier = context;
    verifier->current.result.items = progress->user_items;
    if (progress->error) {
        health_fail(&verifier->core->health, progress->error);
        finish(verifier, VERIFY_MISSED);
    } else if (progress->done) {
        verifier->current.result.digest = progress->value;
        finish(verifier, VERIFY_DONE);
    } else {
        show_result(verifier, verifier->current);
    }
}

void verifier_note_published(struct verifier *verifier)
{
    struct core *core = verifier->core;
    if (verifier->running && !verifier->digest) {
        INVARIANT(checkpointer_published_lsn(verifier->checkpointer) ==
                  verifier->current.result.lsn);
        verifier->digest = digest_start(core->runtime, core->store, on_progress, verifier);
    }
    verifier->prepared = verifier->pausing && can_start(verifier);
}

void verifier_cancel(struct verifier *verifier)
{
    if (verifier->running)
        finish(verifier, VERIFY_MISSED);
    set_pausing(verifier, false);
}

/* --- The leader's mark --- */

/* False if it should be tried again. */
static bool try_mark(struct verifier *verifier, uint64_t token)
{
    struct core *core = verifier->core;
    if (worker_check_leader(core->own_worker) != TXN_OK)
        return true;
    struct body body = {.kind = BODY_VERIFY_MARK, .verify_token = token};
    uint64_t lsn;
    core_close_gate(core);
    bool marked = (verifier->mark_retries >= MARK_PATIENCE || !holders_have_intents(core)) &&
                  worker_log(core->own_worker, &body, &lsn);
    if (marked)
        verifier_meet_mark(verifier, token);
    core_open_gate(core);
    return marked;
}

static void serve_mark_request(struct verifier *verifier)
{
    pthread_mutex_lock(&verifier->mutex);
    bool wanted = verifier->mark_wanted;
    uint64_t token = verifier->wanted_token;
    pthread_mutex_unlock(&verifier->mutex);
    if (!wanted)
        return;
    if (!try_mark(verifier, token)) {
        verifier->mark_retries++;
        task_post_after(verifier->task, MARK_RETRY_MS);
        return;
    }
    verifier->mark_retries = 0;
    pthread_mutex_lock(&verifier->mutex);
    verifier->mark_wanted = verifier->wanted_token != token;
    pthread_mutex_unlock(&verifier->mutex);
}

void verifier_request_mark(struct verifier *verifier, uint64_t token)
{
    pthread_mutex_lock(&verifier->mutex);
    verifier->mark_wanted = true;
    verifier->wanted_token = token;
    pthread_mutex_unlock(&verifier->mutex);
    task_post(verifier->task);
}

static void serve_requests(void *context)
{
    struct verifier *verifier = context;
    if (atomic_exchange(&verifier->prepare_wanted, false))
        prepare(verifier);
    serve_mark_request(verifier);
}

struct verifier *verifier_new(struct core *core, struct checkpointer *checkpointer)
{
    struct verifier *verifier = allocate(sizeof *verifier);
    verifier->core = core;
    verifier->checkpointer = checkpointer;
    verifier->task = task_new(core->runtime, serve_requests, verifier);
    verifier->pause_timer = task_new(core->runtime, on_pause_over, verifier);
    pthread_mutex_init(&verifier->mutex, NULL);
    return verifier;
}

void verifier_free(struct verifier *verifier)
{
    digest_free(verifier->digest);
    task_free(verifier->task);
    task_free(verifier->pause_timer);
    pthread_mutex_destroy(&verifier->mutex);
    free(verifier);
}

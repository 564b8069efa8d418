#include "node/txn/reaper.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "node/txn/deadlines.h"
#include "node/txn/worker.h"

#define STEP_KEYS_MAX 256
#define STEP_SIZE_MAX (16 * MIB) /* of the values that it deletes */
#define PAUSE_MIN_MS 10          /* between passes, so that each has something to do */
#define PAUSE_MAX_MS 500         /* since the wall clock may jump */

struct reaper {
    struct core *core;
    struct task *task;
    struct txn *txn;

    /* A deadline before this one must wake it. 0 while it will look again soon anyway. */
    _Atomic uint64_t wake_ms;

    /* Of the pass in progress. */
    struct buffer position; /* in the index */
    bool left_some;
};

struct harvest {
    uint64_t now_ms;
    struct buffer entries; /* that are due, each after its size */
    size_t count;
    uint64_t next_ms; /* the first deadline that is not due, if it came to one */
};

static bool collect(void *context, struct store_key key, const struct item *item,
                    struct slice value)
{
    (void)item, (void)value;
    struct harvest *harvest = context;
    uint64_t expires_ms = deadlines_decode(key.bytes).expires_ms;
    if (expires_ms > harvest->now_ms) {
        harvest->next_ms = expires_ms;
        return false;
    }
    append_u16(&harvest->entries, (uint16_t)key.bytes.size);
    buffer_append(&harvest->entries, key.bytes);
    return ++harvest->count < STEP_KEYS_MAX;
}

/* The index was read with no lock, so the key itself decides. False if nothing can be logged now.
 */
static bool reap(struct reaper *reaper, struct slice bytes, uint64_t now_ms, size_t *reaped_size)
{
    struct store_key key = {TREE_USER, bytes};
    struct item item;
    enum txn_result result = txn_begin(reaper->txn, TXN_ONE_KEY | TXN_WRITES_LAST | TXN_WILL_WRITE);
    if (result == TXN_OK)
        result = txn_get(reaper->txn, key, &item, 0, 0, NULL);
    reaper->left_some |= result == TXN_WAIT;
    bool can_go_on = result != TXN_FAILED;
    if (result == TXN_OK && item.info.expires_ms && item.info.expires_ms <= now_ms) {
        can_go_on = txn_expire(reaper->txn, key) == TXN_OK;
        *reaped_size += item.size;
    }
    txn_abort(reaper->txn);
    return can_go_on;
}

/* True if the pass has more to do. */
static bool reap_harvest(struct reaper *reaper, const struct harvest *harvest)
{
    size_t reaped_size = 0;
    for (struct reader reader = reader_of(buffer_slice(&harvest->entries)); reader.rest.size;) {
        struct slice entry = read_bytes(&reader, read_u16(&reader));
        if (!reap(reaper, deadlines_decode(entry).key, harvest->now_ms, &reaped_size)) {
            reaper->left_some = true;
            return false;
        }
        reaper->position.size = 0;
        buffer_append(&reaper->position, entry);
        append_u8(&reaper->position, 0);
        if (reaped_size >= STEP_SIZE_MAX)
            return true;
    }
    return harvest->count == STEP_KEYS_MAX;
}

static void end_pass(struct reaper *reaper, const struct harvest *harvest)
{
    /* A pass of several steps may have had entries put behind it. */
    bool again_soon = reaper->left_some || harvest->count || reaper->position.size;
    reaper->position.size = 0;
    reaper->left_some = false;
    if (!again_soon && !harvest->next_ms)
        return;
    uint64_t pause_ms = again_soon ? 0 : min_u64(harvest->next_ms - harvest->now_ms, PAUSE_MAX_MS);
    reaper->wake_ms = pause_ms > PAUSE_MIN_MS ? harvest->now_ms + pause_ms : 0;
    task_post_after(reaper->task, max_u64(pause_ms, PAUSE_MIN_MS));
}

static void take_step(void *context)
{
    struct reaper *reaper = context;
    struct core *core = reaper->core;
    if (worker_check_leader(core->own_worker) != TXN_OK)
        return;

    /* Set before the scan, so that a deadline which the scan misses posts the task again. */
    reaper->wake_ms = UINT64_MAX;
    struct harvest harvest = {.now_ms = runtime_wall_ms(core->runtime)};
    struct store_range range = {.tree = TREE_DEADLINES, .start = buffer_slice(&reaper->position)};
    txn_enter(core->own_worker);
    if (store_scan(core->own_worker->store, &range, collect, &harvest) == STORE_FAILED)
        health_fail_store(&core->health, core->store);
    else if (reap_harvest(reaper, &harvest))
        task_post(reaper->task);
    else
        end_pass(reaper, &harvest);
    txn_leave(core->own_worker);
    buffer_free(&harvest.entries);
}

struct reaper *reaper_new(struct core *core)
{
    struct reaper *reaper = allocate(sizeof *reaper);
    reaper->core = core;
    reaper->task = task_new(core->runtime, take_step, reaper);
    reaper->txn = txn_new(core->own_worker);
    return reaper;
}

void reaper_free(struct reaper *reaper)
{
    txn_free(reaper->txn);
    task_free(reaper->task);
    buffer_free(&reaper->position);
    free(reaper);
}

void reaper_start(struct reaper *reaper)
{
    task_post(reaper->task);
}

void reaper_note(struct reaper *reaper, uint64_t expires_ms)
{
    if (expires_ms < reaper->wake_ms)
        task_post(reaper->task);
}

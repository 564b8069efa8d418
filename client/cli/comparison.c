#include "client/cli/comparison.h"

#include <inttypes.h>
#include <stdlib.h>

#include "client/cli/output.h"
#include "client/cli/request.h"
#include "client/cli/waiting.h"

/* A mark is lost if the head changes before it is logged. */
#define MARK_TIMEOUT_MS 10000

struct round {
    const struct picture *picture;
    struct node_request requests[MEMBERS_MAX];
    char token[24];
    struct progress *progress;
    uint64_t deadline_ms;
};

static bool call(struct round *round, size_t member, const char *step, const char *token,
                 struct error *error)
{
    return request_call(&round->requests[member], round->picture->nodes[member].reached_at,
                        (const char *[]){"VERIFY", step, token, NULL}, PICTURE_TIMEOUT_MS, error);
}

static const char *name_of(const struct round *round, size_t member)
{
    return round->picture->nodes[member].facts.member.name;
}

/* All are asked each time, since a node holds back its checkpoints only briefly. */
static bool prepare(struct round *round, struct error *error)
{
    for (;; sleep_ms(POLL_INTERVAL_MS)) {
        bool all_ready = true;
        for (size_t i = 0; i < round->picture->member_count; i++) {
            if (!call(round, i, "PREPARE", NULL, error))
                return false;
            if (round->requests[i].reply.integer != 1)
                all_ready =
                    FAIL(error, ERROR_BUSY, "%s is finishing a checkpoint", name_of(round, i));
        }
        if (all_ready || monotonic_ms() >= round->deadline_ms)
            return all_ready;
        output_progress(round->progress, error->text);
    }
}

static bool read_result(struct reply *reply, struct verify_result *result, struct error *error)
{
    static const char *const states[] = {[VERIFY_UNKNOWN] = "unknown",
                                         [VERIFY_MISSED] = "missed",
                                         [VERIFY_RUNNING] = "running",
                                         [VERIFY_DONE] = "done"};
    struct reply state;
    struct reply lsn;
    struct reply keys;
    struct reply digest;
    bool whole =
        reply_next_of(reply, REPLY_BULK, &state) && reply_next_of(reply, REPLY_INTEGER, &lsn) &&
        reply_next_of(reply, REPLY_INTEGER, &keys) && reply_next_of(reply, REPLY_INTEGER, &digest);
    for (unsigned i = 0; whole && i < COUNT_OF(states); i++) {
        if (!slice_equal(state.text, slice_of_text(states[i])))
            continue;
        *result = (struct verify_result){i, (uint64_t)lsn.integer, (uint64_t)keys.integer,
                                         (uint64_t)digest.integer};
        return true;
    }
    return FAIL(error, ERROR_INVALID, "a node's digest is malformed; is it of another release?");
}

/* A digest that is running takes as long as the data needs, so it has no deadline. */
static bool collect(struct round *round, size_t member, struct verify_result *result,
                    struct error *error)
{
    uint64_t mark_deadline_ms = min_u64(round->deadline_ms, monotonic_ms() + MARK_TIMEOUT_MS);
    for (;; sleep_ms(POLL_INTERVAL_MS)) {
        if (!call(round, member, "RESULT", round->token, error) ||
            !read_result(&round->requests[member].reply, result, error))
            return false;
        if (result->state == VERIFY_DONE)
            return true;
        if (result->state == VERIFY_MISSED ||
            (result->state == VERIFY_UNKNOWN && monotonic_ms() >= mark_deadline_ms))
            return FAIL(error, ERROR_BUSY, "%s missed the mark", name_of(round, member));
        error_format(error, ERROR_BUSY, "%s has read %" PRIu64 " keys", name_of(round, member),
                     result->items);
        output_progress(round->progress, error->text);
    }
}

static bool run_round(struct round *round, struct verify_result *results, struct error *error)
{
    const struct picture *picture = round->picture;
    if (!picture_is_settled(picture))
        return FAIL(error, ERROR_BUSY, "waiting for an active view%s%s",
                    *picture->condition ? ": " : "", picture->condition);
    if (!picture->writable)
        return FAIL(error, ERROR_INVALID, "the chain must take writes, but %s", picture->condition);
    snprintf(round->token, sizeof round->token, "%" PRIu64,
             (uint64_t)arc4random() << 32 | arc4random() | 1);
    bool done = prepare(round, error) && call(round, 0, "MARK", round->token, error);
    for (size_t i = 0; done && i < picture->member_count; i++)
        done = collect(round, i, &results[i], error);
    for (size_t i = 0; i < picture->member_count; i++)
        request_close(&round->requests[i]);
    return done;
}

bool comparison_collect(struct picture *picture, uint64_t timeout_ms,
                        struct verify_result results[MEMBERS_MAX], struct error *error)
{
    struct progress progress = output_progress_start();
    struct round round = {
        .picture = picture, .progress = &progress, .deadline_ms = monotonic_ms() + timeout_ms};
    while (!run_round(&round, results, error)) {
        if (error->kind == ERROR_INVALID || monotonic_ms() >= round.deadline_ms)
            return FAIL(error, error->kind, "cannot compare the members: %s", error->text);
        output_progress(&progress, error->text);
        sleep_ms(POLL_INTERVAL_MS);
        if (!picture_retake(picture, error))
            return false;
    }
    return true;
}

bool comparison_agrees(const struct verify_result *results, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        if (results[i].lsn != results[0].lsn || results[i].items != results[0].items ||
            results[i].digest != results[0].digest)
            return false;
    }
    return true;
}

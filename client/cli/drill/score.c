#include "client/cli/drill/score.h"

#include <stdlib.h>

#include "common/base/memory.h"

#define STEP_UNIT_MS 25

static bool is_acknowledged_write(const struct attempt *attempt)
{
    return attempt->outcome == OUTCOME_COMMITTED && attempt_writes(attempt);
}

/* Follows the key's versions back from its last. They may be anything, even a loop. */
static void count_kept_writes(const struct transcript *transcript, const struct key_access *last,
                              size_t *kept_writes)
{
    for (const struct key_access *access = last; access;) {
        const struct attempt *writer = transcript_find(transcript, access->seen);
        access = writer ? attempt_access(writer, last->key) : NULL;
        if (access && ++kept_writes[writer->id] > writer->access_count)
            return;
    }
}

void score_losses(const struct transcript *transcript, const struct attempt *final, uint64_t total,
                  struct score *score)
{
    size_t *kept_writes = allocate((transcript->attempt_count + 1) * sizeof *kept_writes);
    for (size_t i = 0; i < final->access_count; i++)
        count_kept_writes(transcript, &final->accesses[i], kept_writes);

    uint64_t accounted = 0;
    score->read_back = true;
    score->lost = 0;
    for (size_t i = 0; i < transcript->attempt_count; i++) {
        const struct attempt *attempt = transcript->attempts[i];
        size_t writes = 0;
        for (size_t j = 0; j < attempt->access_count; j++)
            writes += attempt->accesses[j].writes;
        score->lost += is_acknowledged_write(attempt) && kept_writes[attempt->id] < writes;
        if (is_acknowledged_write(attempt) || kept_writes[attempt->id])
            accounted += attempt->amount;
    }
    score->repeated = excess(total, accounted);
    free(kept_writes);
}

/* `served` has a flag for each millisecond. The time before the first write is no outage. */
static void find_outage(const bool *served, uint64_t duration_ms, struct score *score)
{
    uint64_t last_ms = NEVER;
    for (uint64_t ms = 0; ms <= duration_ms; ms++) {
        if (excess(ms, last_ms) > score->outage_ms) {
            score->outage_start_ms = last_ms;
            score->outage_ms = ms - last_ms;
        }
        if (served[ms])
            last_ms = ms;
    }
}

void score_service(const struct transcript *transcript, uint64_t start_ns, uint64_t end_ns,
                   struct score *score)
{
    uint64_t duration_ms = (end_ns - start_ns) / NS_PER_MS;
    bool *served = allocate(duration_ms + 1);
    score->step_ms = round_up(duration_ms / SCORE_STEPS_MAX + 1, STEP_UNIT_MS);
    score->step_count = duration_ms / score->step_ms; /* a part of a step would look like a dip */
    for (size_t i = 0; i < transcript->attempt_count; i++) {
        const struct attempt *attempt = transcript->attempts[i];
        if (attempt->ended_ns > end_ns)
            continue;
        uint64_t ms = (attempt->ended_ns - start_ns) / NS_PER_MS;
        if (is_acknowledged_write(attempt)) {
            score->acknowledged++;
            score->writes_in_step[ms / score->step_ms]++;
            served[ms] = true;
        } else if (attempt->outcome == OUTCOME_COMMITTED) {
            score->reads++;
            score->reads_in_step[ms / score->step_ms]++;
        }
        score->unknown += attempt->outcome == OUTCOME_UNKNOWN && attempt_writes(attempt);
    }
    find_outage(served, duration_ms, score);
    free(served);
}

/* The figures of a transcript: what was lost or repeated, the outage, and throughput over time.
 * They say how much went wrong; whether anything did is for the audit. Any thread. */
#pragma once

#include "client/cli/drill/transcript.h"

#define SCORE_STEPS_MAX 240

/* Times count from `start_ns`. */
struct score {
    uint64_t acknowledged; /* commits that wrote */
    bool read_back;        /* else `lost` and `repeated` are not known */
    uint64_t lost;         /* of those */
    uint64_t repeated;     /* increments in the counter that no commit accounts for */
    uint64_t unknown;      /* commits whose clients were never told the outcome */
    uint64_t reads;        /* outside transactions */

    uint64_t outage_start_ms; /* the longest time in which no write was acknowledged */
    uint64_t outage_ms;

    uint64_t step_ms;
    size_t step_count;
    uint32_t writes_in_step[SCORE_STEPS_MAX];
    uint32_t reads_in_step[SCORE_STEPS_MAX];
};

/* Both calls fill in a score that began zeroed. `final` and `total` are as for the audit. */
void score_losses(const struct transcript *transcript, const struct attempt *final, uint64_t total,
                  struct score *score);

/* All the other figures, of the attempts that ended in [start_ns, end_ns]. */
void score_service(const struct transcript *transcript, uint64_t start_ns, uint64_t end_ns,
                   struct score *score);

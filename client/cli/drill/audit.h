/* Judges a transcript against Catena's promises. The final contents say which attempts survived:
 * each version names the one that it replaced, back to the first. Then:
 *
 *   - an attempt survives whole or not at all, and not if the client was told otherwise;
 *   - what was acknowledged or read is gone only if an excuse covers its level, and then nothing
 *     that came after it, and before the excuse, survives;
 *   - nobody saw an aborted write, and no survivor saw a lost one;
 *   - the counter holds each survivor's amount exactly once;
 *   - survivors, and the reads that saw only them, have a serial order, which agrees with each
 *     session's order and, above `buffered`, with real time. */
#pragma once

#include "client/cli/drill/transcript.h"
#include "common/base/error.h"

struct audit_counts {
    uint64_t acknowledged; /* writing attempts */
    uint64_t lost;         /* of those, with an excuse */
    uint64_t ordered;      /* attempts in the serial order, reads included */
};

/* `final` read every key that exists, after all other attempts; `total` is the counter then. The
 * error describes the first broken promise, and names attempts as #ID. */
bool audit_transcript(const struct transcript *transcript, const struct attempt *final,
                      uint64_t total, struct audit_counts *counts, struct error *error);

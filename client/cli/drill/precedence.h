/* A graph of which attempt must come before which in a serial order. One exists exactly if the
 * graph has no cycle. One thread at a time. */
#pragma once

#include "common/base/buffer.h"

/* A zeroed struct is an empty graph. */
struct precedence {
    struct buffer edges;
    struct buffer starts;
    struct buffer finishes;
};

/* Attempts are named by their IDs. `reason` is static, and reads as "A reason B". */
void precedence_add(struct precedence *graph, uint64_t before, uint64_t after, const char *reason);

/* Whatever finishes comes before all that starts at a later time. */
void precedence_start(struct precedence *graph, uint64_t id, uint64_t time_ns);
void precedence_finish(struct precedence *graph, uint64_t id, uint64_t time_ns);

/* Frees the graph, whose IDs are at most `last_id`. If it has a cycle, appends a description of
 * one and returns false. Takes O(n log n) time. */
bool precedence_solve(struct precedence *graph, uint64_t last_id, struct buffer *cycle);

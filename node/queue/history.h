/* Which view wrote which part of a log. One process appends in a view, so two logs that hold the
 * same view at an LSN are equal up to there. Only the newest views are remembered. */
#pragma once

#include "common/base/bytes.h"

#define HISTORY_MAX 32

struct history {
    size_t count;
    struct history_entry {
        uint64_t view_id;
        uint64_t first_lsn;
    } entries[HISTORY_MAX]; /* oldest first */
};

/* Notes that the log from `lsn` on belongs to the view. Cheap if it is the newest already. */
void history_note(struct history *history, uint64_t view_id, uint64_t lsn);

/* The view of the last record of a log that ends at `end_lsn`, or 0. */
uint64_t history_last_view(const struct history *history, uint64_t end_lsn);

/* How far two logs are known to be equal. */
uint64_t history_common_lsn(const struct history *a, uint64_t a_end_lsn, const struct history *b,
                            uint64_t b_end_lsn);

void history_encode(const struct history *history, struct buffer *out);
void history_decode(struct reader *reader, struct history *history);

#include "node/queue/history.h"

#include "common/base/numbers.h"

static bool is_newest(const struct history *history, uint64_t view_id)
{
    return history->count && history->entries[history->count - 1].view_id == view_id;
}

void history_note(struct history *history, uint64_t view_id, uint64_t lsn)
{
    if (is_newest(history, view_id))
        return;
    /* A view that wrote nothing leaves no entry. */
    while (history->count && history->entries[history->count - 1].first_lsn >= lsn)
        history->count--;
    if (is_newest(history, view_id))
        return;
    if (history->count == HISTORY_MAX)
        memmove(history->entries, history->entries + 1,
                --history->count * sizeof *history->entries);
    history->entries[history->count++] = (struct history_entry){view_id, lsn};
}

uint64_t history_last_view(const struct history *history, uint64_t end_lsn)
{
    for (size_t i = history->count; i-- > 0;)
        if (history->entries[i].first_lsn < end_lsn)
            return history->entries[i].view_id;
    return 0;
}

static uint64_t entry_end(const struct history *history, size_t index, uint64_t end_lsn)
{
    return index + 1 < history->count ? min_u64(history->entries[index + 1].first_lsn, end_lsn)
                                      : end_lsn;
}

uint64_t history_common_lsn(const struct history *a, uint64_t a_end_lsn, const struct history *b,
                            uint64_t b_end_lsn)
{
    for (size_t i = a->count; i-- > 0;)
        for (size_t j = b->count; j-- > 0;)
            if (a->entries[i].view_id == b->entries[j].view_id &&
                a->entries[i].first_lsn == b->entries[j].first_lsn)
                return min_u64(entry_end(a, i, a_end_lsn), entry_end(b, j, b_end_lsn));
    return 0;
}

void history_encode(const struct history *history, struct buffer *out)
{
    append_u8(out, (uint8_t)history->count);
    for (size_t i = 0; i < history->count; i++) {
        append_u64(out, history->entries[i].view_id);
        append_u64(out, history->entries[i].first_lsn);
    }
}

void history_decode(struct reader *reader, struct history *history)
{
    history->count = read_u8_up_to(reader, HISTORY_MAX);
    for (size_t i = 0; i < history->count; i++) {
        history->entries[i].view_id = read_u64(reader);
        history->entries[i].first_lsn = read_u64(reader);
    }
}

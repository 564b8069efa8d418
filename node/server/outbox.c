#include "node/server/outbox.h"

/* Neighbouring replies of one batch that wait for the same kind of thing. */
struct parked {
    struct hold hold;
    size_t replies;
    uint64_t batch_position;
    uint64_t start_position;
    uint64_t end_position;
    uint64_t start_ns;
    uint64_t deadline_ns;
};

static size_t parked_count(const struct outbox *outbox)
{
    return spool_size(&outbox->parked) / sizeof(struct parked);
}

static struct parked *parked_at(const struct outbox *outbox, size_t index)
{
    return (struct parked *)(void *)spool_front(&outbox->parked) + index;
}

static void drop_parked(struct outbox *outbox, size_t count, uint64_t now_ns)
{
    for (size_t i = 0; i < count; i++) {
        const struct parked *parked = parked_at(outbox, i);
        struct latencies *by_level =
            parked->hold.kind == HOLD_LOGGED ? outbox->counters->commits : outbox->counters->reads;
        counters_note_latency(&by_level[parked->hold.level], excess(now_ns, parked->start_ns),
                              parked->replies);
        outbox->parked_replies -= parked->replies;
    }
    spool_drop(&outbox->parked, &outbox->pools->parked, count * sizeof(struct parked));
}

static uint64_t end_position(const struct outbox *outbox)
{
    return outbox->sent_position + spool_size(&outbox->bytes);
}

static struct slice bytes_between(const struct outbox *outbox, uint64_t start, uint64_t end)
{
    if (start == end)
        return slice_of(NULL, 0);
    return slice_of(spool_front(&outbox->bytes) + (start - outbox->sent_position), end - start);
}

void outbox_park(struct outbox *outbox, size_t size, struct hold hold, uint64_t start_ns,
                 uint64_t deadline_ns)
{
    uint64_t end = end_position(outbox);
    outbox->parked_replies++;

    size_t count = parked_count(outbox);
    if (count) {
        struct parked *last = parked_at(outbox, count - 1);
        if (last->batch_position == outbox->batch_position && last->end_position == end - size &&
            last->hold.level == hold.level && last->hold.kind == hold.kind) {
            last->hold.lsn = max_u64(last->hold.lsn, hold.lsn);
            last->replies++;
            last->end_position = end;
            return;
        }
    }
    buffer_extend(spool_tail(&outbox->parked, &outbox->pools->parked), sizeof(struct parked));
    *parked_at(outbox, count) = (struct parked){
        .hold = hold,
        .replies = 1,
        .batch_position = outbox->batch_position,
        .start_position = end - size,
        .end_position = end,
        .start_ns = start_ns,
        .deadline_ns = deadline_ns,
    };
}

enum verdict {
    VERDICT_RELEASE,
    VERDICT_KEEP,
    VERDICT_GIVE_UP,
};

static enum verdict judge(const struct parked *parked, const struct outlook *outlook, bool lost)
{
    const struct hold *hold = &parked->hold;
    if (lost)
        return VERDICT_GIVE_UP;
    if (hold->lsn <= outlook->reached_lsn[hold->level] &&
        (hold->kind == HOLD_LOGGED || outlook->has_lease))
        return VERDICT_RELEASE;
    return outlook->now_ns < parked->deadline_ns ? VERDICT_KEEP : VERDICT_GIVE_UP;
}

static void write_errors(struct buffer *out, size_t count, bool lost)
{
    struct resp_writer writer = {.out = out};
    for (size_t i = 0; i < count; i++)
        resp_write_error(&writer, lost ? "TRYAGAIN this node left the chain"
                                       : "TRYAGAIN the chain did not confirm the read in time");
}

/* Writes the bytes anew, in one pass, without the replies that are given up. */
static bool give_up(struct outbox *outbox, const struct outlook *outlook, bool lost)
{
    struct spool rewritten = {0};
    struct buffer *out = spool_tail(&rewritten, &outbox->pools->bytes);
    uint64_t copied = outbox->sent_position;
    uint64_t end = end_position(outbox);
    size_t count = parked_count(outbox);
    size_t settled = 0;
    bool whole = true;

    for (; settled < count; settled++) {
        const struct parked *parked = parked_at(outbox, settled);
        enum verdict verdict = judge(parked, outlook, lost);
        if (verdict == VERDICT_KEEP)
            break;
        if (verdict == VERDICT_RELEASE)
            continue;
        if (parked->hold.kind != HOLD_READ) {
            whole = false;
            counters_raise(&outbox->counters->abandoned, 1);
            end = parked->start_position;
            break;
        }
        buffer_append(out, bytes_between(outbox, copied, parked->start_position));
        write_errors(out, parked->replies, lost);
        counters_note_errors(outbox->counters, slice_of_text("-TRYAGAIN "), parked->replies);
        copied = parked->end_position;
    }
    buffer_append(out, bytes_between(outbox, copied, end));
    spool_clear(&outbox->bytes, &outbox->pools->bytes);
    outbox->bytes = rewritten;
    drop_parked(outbox, whole ? settled : count, outlook->now_ns);

    /* A batch has one deadline, so those that remain lie wholly behind what changed. */
    uint64_t shift = end_position(outbox) - end;
    for (size_t i = 0; i < parked_count(outbox); i++) {
        struct parked *parked = parked_at(outbox, i);
        parked->batch_position += shift;
        parked->start_position += shift;
        parked->end_position += shift;
    }
    return whole;
}

bool outbox_settle(struct outbox *outbox, const struct outlook *outlook, bool lost)
{
    size_t count = parked_count(outbox);
    size_t released = 0;
    enum verdict verdict = VERDICT_KEEP;
    while (released < count &&
           (verdict = judge(parked_at(outbox, released), outlook, lost)) == VERDICT_RELEASE)
        released++;
    if (released)
        drop_parked(outbox, released, outlook->now_ns);

    bool whole = verdict != VERDICT_GIVE_UP || give_up(outbox, outlook, lost);
    if (outbox_is_empty(outbox))
        spool_clear(&outbox->bytes, &outbox->pools->bytes);
    outbox->batch_position = end_position(outbox);
    return whole;
}

const struct hold *outbox_hold(const struct outbox *outbox)
{
    return outbox->parked_replies ? &parked_at(outbox, 0)->hold : NULL;
}

uint64_t outbox_deadline_ns(const struct outbox *outbox)
{
    return outbox->parked_replies ? parked_at(outbox, 0)->deadline_ns : UINT64_MAX;
}

struct slice outbox_sendable(const struct outbox *outbox)
{
    uint64_t end =
        outbox->parked_replies ? parked_at(outbox, 0)->batch_position : outbox->batch_position;
    return bytes_between(outbox, outbox->sent_position, end);
}

void outbox_sent(struct outbox *outbox, size_t size)
{
    outbox->sent_position += size;
    spool_drop(&outbox->bytes, &outbox->pools->bytes, size);
}

void outbox_free(struct outbox *outbox)
{
    spool_clear(&outbox->bytes, &outbox->pools->bytes);
    spool_clear(&outbox->parked, &outbox->pools->parked);
}

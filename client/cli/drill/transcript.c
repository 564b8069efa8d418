#include "client/cli/drill/transcript.h"

#include <stdlib.h>

#include "common/base/memory.h"

/* Makes room for one more item in an array whose capacity is the next power of two. */
static void *grow(void *items, size_t count, size_t item_size)
{
    if (count & (count - 1))
        return items;
    return reallocate(items, (count ? 2 * count : 1) * item_size);
}

struct attempt *transcript_begin(struct transcript *transcript, uint32_t session, enum level level,
                                 uint64_t now_ns)
{
    struct attempt *attempt = allocate(sizeof *attempt);
    *attempt = (struct attempt){
        .id = transcript->attempt_count + 1,
        .session = session,
        .level = level,
        .began_ns = now_ns,
        .ended_ns = NEVER,
        .promised_ns = {NEVER, NEVER, NEVER},
    };
    transcript->attempts =
        grow(transcript->attempts, transcript->attempt_count, sizeof(struct attempt *));
    transcript->attempts[transcript->attempt_count++] = attempt;
    return attempt;
}

struct attempt *transcript_find(const struct transcript *transcript, uint64_t id)
{
    return id >= 1 && id <= transcript->attempt_count ? transcript->attempts[id - 1] : NULL;
}

void transcript_excuse(struct transcript *transcript, struct excuse excuse)
{
    transcript->excuses = grow(transcript->excuses, transcript->excuse_count, sizeof excuse);
    transcript->excuses[transcript->excuse_count++] = excuse;
}

void transcript_free(struct transcript *transcript)
{
    for (size_t i = 0; i < transcript->attempt_count; i++) {
        free(transcript->attempts[i]->accesses);
        free(transcript->attempts[i]);
    }
    free(transcript->attempts);
    free(transcript->excuses);
    *transcript = (struct transcript){0};
}

void attempt_read(struct attempt *attempt, uint64_t key, uint64_t seen)
{
    attempt->accesses = grow(attempt->accesses, attempt->access_count, sizeof(struct key_access));
    attempt->accesses[attempt->access_count++] = (struct key_access){.key = key, .seen = seen};
}

void attempt_write(struct attempt *attempt, uint64_t key)
{
    if (!attempt_access(attempt, key))
        attempt_read(attempt, key, 0);
    attempt_access(attempt, key)->writes = true;
}

struct key_access *attempt_access(const struct attempt *attempt, uint64_t key)
{
    for (size_t i = 0; i < attempt->access_count; i++)
        if (attempt->accesses[i].key == key)
            return &attempt->accesses[i];
    return NULL;
}

bool attempt_writes(const struct attempt *attempt)
{
    for (size_t i = 0; i < attempt->access_count; i++)
        if (attempt->accesses[i].writes)
            return true;
    return false;
}

void attempt_end(struct attempt *attempt, enum outcome outcome, uint64_t now_ns)
{
    attempt->outcome = outcome;
    attempt->ended_ns = now_ns;
    if (outcome == OUTCOME_COMMITTED)
        attempt_promise(attempt, attempt->level, now_ns);
}

void attempt_promise(struct attempt *attempt, enum level level, uint64_t now_ns)
{
    for (size_t lower = 0; lower <= level; lower++)
        attempt->promised_ns[lower] = min_u64(attempt->promised_ns[lower], now_ns);
}

#include "client/cli/drill/audit.h"

#include <inttypes.h>
#include <stdlib.h>

#include "client/cli/drill/precedence.h"
#include "common/base/memory.h"

#define BROKEN(audit, ...) FAIL((audit)->error, ERROR_INVALID, __VA_ARGS__)

/* A write that is part of the final contents' past. */
struct succession {
    uint64_t key;
    uint64_t replaced;
    uint64_t writer;
};

struct audit {
    const struct transcript *transcript;
    size_t *kept_writes; /* by attempt ID */
    struct buffer successions;
    struct precedence graph;
    struct audit_counts *counts;
    struct error *error;
};

static const char *const level_names[] = {"buffered", "replicated", "durable"};

static bool survived(const struct audit *audit, uint64_t id)
{
    return id == 0 || audit->kept_writes[id] > 0;
}

static bool is_excused(const struct audit *audit, enum level level, uint64_t from_ns,
                       uint64_t until_ns)
{
    for (size_t i = 0; i < audit->transcript->excuse_count; i++) {
        const struct excuse *excuse = &audit->transcript->excuses[i];
        if (excuse->level >= level && excuse->from_ns <= until_ns && excuse->until_ns >= from_ns)
            return true;
    }
    return false;
}

static bool check_origins(struct audit *audit, const struct attempt *reader)
{
    for (size_t i = 0; i < reader->access_count; i++) {
        const struct key_access *read = &reader->accesses[i];
        if (read->seen == 0)
            continue;
        const struct attempt *writer = transcript_find(audit->transcript, read->seen);
        const struct key_access *write = writer ? attempt_access(writer, read->key) : NULL;
        if (!write || !write->writes || writer == reader)
            return BROKEN(audit, "#%" PRIu64 " saw a version of key %" PRIx64 " that nobody wrote",
                          reader->id, read->key);
        if (writer->outcome == OUTCOME_ABORTED)
            return BROKEN(audit, "#%" PRIu64 " saw a write of #%" PRIu64 ", which was aborted",
                          reader->id, writer->id);
    }
    return true;
}

static int compare_successions(const void *a, const void *b)
{
    const struct succession *left = a, *right = b;
    if (left->key != right->key)
        return left->key < right->key ? -1 : 1;
    return (left->replaced > right->replaced) - (left->replaced < right->replaced);
}

static bool find_survivors(struct audit *audit, const struct attempt *final)
{
    for (size_t i = 0; i < final->access_count; i++) {
        struct succession step = {final->accesses[i].key, final->accesses[i].seen, 0};
        while (step.replaced != 0) {
            const struct attempt *writer = transcript_find(audit->transcript, step.replaced);
            if (++audit->kept_writes[writer->id] > writer->access_count)
                return BROKEN(audit, "the versions of key %" PRIx64 " form a loop", step.key);
            step.writer = writer->id;
            step.replaced = attempt_access(writer, step.key)->seen;
            buffer_append(&audit->successions, slice_of(&step, sizeof step));
        }
    }
    if (audit->successions.size)
        qsort(audit->successions.data, audit->successions.size / sizeof(struct succession),
              sizeof(struct succession), compare_successions);
    return true;
}

/* The survivor that replaced the version, or 0. */
static uint64_t successor_of(const struct audit *audit, const struct key_access *access)
{
    if (audit->successions.size == 0)
        return 0;
    const struct succession *found =
        bsearch(&(struct succession){access->key, access->seen, 0}, audit->successions.data,
                audit->successions.size / sizeof *found, sizeof *found, compare_successions);
    return found ? found->writer : 0;
}

static bool check_survivor(struct audit *audit, const struct attempt *attempt)
{
    size_t writes = 0;
    for (size_t i = 0; i < attempt->access_count; i++)
        writes += attempt->accesses[i].writes;
    if (audit->kept_writes[attempt->id] != writes)
        return BROKEN(audit, "only part of #%" PRIu64 " survived", attempt->id);
    if (attempt->outcome == OUTCOME_FAILED || attempt->outcome == OUTCOME_LOST)
        return BROKEN(audit, "#%" PRIu64 " was reported %s, but survived", attempt->id,
                      attempt->outcome == OUTCOME_LOST ? "lost" : "failed");
    return true;
}

/* Of the survivors that are known to follow `lost` in the log, the one answered first; or NULL. */
static const struct attempt *first_survivor_after(const struct audit *audit,
                                                  const struct attempt *lost)
{
    const struct attempt *first = NULL;
    for (size_t i = lost->id; i < audit->transcript->attempt_count; i++) {
        const struct attempt *later = audit->transcript->attempts[i];
        if (first && later->began_ns > first->ended_ns)
            break;
        bool follows = later->began_ns > lost->ended_ns ||
                       (lost->session != 0 && later->session == lost->session);
        if (follows && later->outcome == OUTCOME_COMMITTED && survived(audit, later->id) &&
            (!first || later->ended_ns < first->ended_ns))
            first = later;
    }
    return first;
}

static bool check_loss(struct audit *audit, const struct attempt *attempt)
{
    if (attempt->promised_ns[LEVEL_BUFFERED] == NEVER)
        return true;
    enum level level = LEVEL_DURABLE;
    while (attempt->promised_ns[level] == NEVER)
        level--;
    if (!is_excused(audit, level, attempt->began_ns, NEVER))
        return BROKEN(audit, "#%" PRIu64 " was said to be %s, but is gone", attempt->id,
                      level_names[level]);
    const struct attempt *later = first_survivor_after(audit, attempt);
    if (later && !is_excused(audit, level, attempt->began_ns, later->ended_ns))
        return BROKEN(audit,
                      "not a prefix: #%" PRIu64 " is gone, but the later #%" PRIu64 " is not",
                      attempt->id, later->id);
    audit->counts->lost++;
    return true;
}

/* Clears `*in_order` if the reader may have seen a part of the log that was dropped. */
static bool check_reads(struct audit *audit, const struct attempt *reader, bool *in_order)
{
    for (size_t i = 0; i < reader->access_count; i++) {
        const struct attempt *writer = transcript_find(audit->transcript, reader->accesses[i].seen);
        if (!writer)
            continue;
        bool provisional = !survived(audit, reader->id);
        if (survived(audit, writer->id)) {
            if (provisional && writer->resendable &&
                is_excused(audit, reader->level, writer->began_ns, writer->ended_ns) &&
                is_excused(audit, reader->level, reader->began_ns, NEVER))
                *in_order = false;
        } else if (provisional && is_excused(audit, reader->level, reader->began_ns, NEVER)) {
            *in_order = false;
        } else {
            return BROKEN(audit, "#%" PRIu64 " (%s) saw a write of #%" PRIu64 ", which vanished",
                          reader->id, level_names[reader->level], writer->id);
        }
    }
    return true;
}

static void add_to_order(struct audit *audit, const struct attempt *attempt)
{
    for (size_t i = 0; i < attempt->access_count; i++) {
        const struct key_access *access = &attempt->accesses[i];
        if (access->seen != 0)
            precedence_add(&audit->graph, access->seen, attempt->id, "was read by");
        uint64_t successor = successor_of(audit, access);
        if (successor != 0)
            precedence_add(&audit->graph, attempt->id, successor, "missed a write of");
    }
    if (attempt->level != LEVEL_BUFFERED || attempt_writes(attempt))
        precedence_start(&audit->graph, attempt->id, attempt->began_ns);
    if (attempt->promised_ns[LEVEL_REPLICATED] != NEVER)
        precedence_finish(&audit->graph, attempt->id, attempt->promised_ns[LEVEL_REPLICATED]);
    audit->counts->ordered++;
}

static bool check_attempt(struct audit *audit, const struct attempt *attempt)
{
    bool in_order = attempt->outcome == OUTCOME_COMMITTED;
    if (attempt_writes(attempt)) {
        audit->counts->acknowledged += attempt->promised_ns[LEVEL_BUFFERED] != NEVER;
        in_order = survived(audit, attempt->id);
        if (!(in_order ? check_survivor(audit, attempt) : check_loss(audit, attempt)))
            return false;
    }
    if (!check_reads(audit, attempt, &in_order))
        return false;
    if (in_order)
        add_to_order(audit, attempt);
    return true;
}

static int compare_totals(const void *a, const void *b)
{
    const struct attempt *left = *(struct attempt *const *)a, *right = *(struct attempt *const *)b;
    return (left->total > right->total) - (left->total < right->total);
}

static bool check_counter(struct audit *audit, uint64_t total)
{
    const struct transcript *transcript = audit->transcript;
    struct attempt **told = allocate(transcript->attempt_count * sizeof(struct attempt *));
    size_t told_count = 0;
    uint64_t sum = 0;
    for (size_t i = 0; i < transcript->attempt_count; i++) {
        struct attempt *attempt = transcript->attempts[i];
        if (!survived(audit, attempt->id))
            continue;
        sum += attempt->amount;
        if (attempt->total != 0)
            told[told_count++] = attempt;
    }
    qsort(told, told_count, sizeof(struct attempt *), compare_totals);

    bool sound =
        sum == total ||
        BROKEN(audit, "the counter is %" PRIu64 ", but the survivors added %" PRIu64, total, sum);
    for (size_t i = 0; sound && i < told_count; i++) {
        uint64_t previous = i > 0 ? told[i - 1]->total : 0;
        if (told[i]->total < previous + told[i]->amount || told[i]->total > total)
            sound = BROKEN(audit, "#%" PRIu64 " was told a value that the counter never had",
                           told[i]->id);
        else if (i > 0)
            precedence_add(&audit->graph, told[i - 1]->id, told[i]->id, "counted before");
    }
    free(told);
    return sound;
}

static void add_session_orders(struct audit *audit)
{
    const struct transcript *transcript = audit->transcript;
    size_t session_count = 0;
    for (size_t i = 0; i < transcript->attempt_count; i++)
        session_count = max_u64(session_count, transcript->attempts[i]->session + (size_t)1);
    uint64_t *last = allocate(session_count * sizeof *last);
    for (size_t i = 0; i < transcript->attempt_count; i++) {
        const struct attempt *attempt = transcript->attempts[i];
        if (attempt->session == 0 || !survived(audit, attempt->id))
            continue;
        if (last[attempt->session] != 0)
            precedence_add(&audit->graph, last[attempt->session], attempt->id, "was sent before");
        last[attempt->session] = attempt->id;
    }
    free(last);
}

static bool check_each(struct audit *audit, bool (*check)(struct audit *, const struct attempt *))
{
    for (size_t i = 0; i < audit->transcript->attempt_count; i++)
        if (!check(audit, audit->transcript->attempts[i]))
            return false;
    return true;
}

bool audit_transcript(const struct transcript *transcript, const struct attempt *final,
                      uint64_t total, struct audit_counts *counts, struct error *error)
{
    *counts = (struct audit_counts){0};
    struct audit audit = {
        .transcript = transcript,
        .kept_writes = allocate((transcript->attempt_count + 1) * sizeof(size_t)),
        .counts = counts,
        .error = error,
    };
    bool sound = check_each(&audit, check_origins) && find_survivors(&audit, final) &&
                 check_each(&audit, check_attempt) && check_counter(&audit, total);
    add_session_orders(&audit);

    struct buffer cycle = {0};
    if (!precedence_solve(&audit.graph, transcript->attempt_count, &cycle) && sound)
        sound = BROKEN(&audit, "no serial order: %s", (const char *)cycle.data);
    buffer_free(&cycle);
    buffer_free(&audit.successions);
    free(audit.kept_writes);
    return sound;
}

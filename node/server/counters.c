#include "node/server/counters.h"

#include <stdlib.h>

#include "common/base/memory.h"

const char *const counted_codes[COUNTED_CODE_COUNT] = {
    "CONFLICT", "TRYAGAIN", "READONLY", "NOREPLICAS", "NOSPACE", "LIMIT",     "IDLE", "FENCED",
    "EXPIRED",  "SEQUENCE", "NOAUTH",   "WRONGPASS",  "NOPERM",  "EXECABORT", "ERR",
};

const uint64_t latency_bounds_us[LATENCY_BOUND_COUNT] = {
    25,    50,    100,    250,    500,    1000,    2500,    5000,    10000,
    25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000,
};

static bool has_code(struct slice reply, const char *code)
{
    size_t size = strlen(code);
    return reply.size > size + 1 && memcmp(reply.data + 1, code, size) == 0 &&
           reply.data[size + 1] == ' ';
}

void counters_note_errors(struct counters *counters, struct slice reply, uint64_t count)
{
    size_t code = 0;
    while (code < COUNTED_CODE_COUNT - 1 && !has_code(reply, counted_codes[code]))
        code++;
    counters_raise(&counters->errors[code], count);
}

void counters_note_latency(struct latencies *latencies, uint64_t duration_ns, uint64_t count)
{
    size_t bucket = 0;
    while (bucket < LATENCY_BOUND_COUNT && duration_ns > latency_bounds_us[bucket] * 1000)
        bucket++;
    counters_raise(&latencies->buckets[bucket], count);
    counters_raise(&latencies->sum_us, (duration_ns * count + 500) / 1000);
}

struct counters *counters_enlist(_Atomic(struct counters *) *list)
{
    struct counters *counters = allocate(sizeof *counters);
    counters->next = *list;
    while (!atomic_compare_exchange_weak(list, &counters->next, counters)) {
    }
    return counters;
}

static void add_all(_Atomic uint64_t *totals, const _Atomic uint64_t *counts, size_t size)
{
    for (size_t i = 0; i < size; i++)
        counters_raise(&totals[i], counts[i]);
}

static void add_latencies(struct latencies *total, const struct latencies *part)
{
    add_all(total->buckets, part->buckets, COUNT_OF(part->buckets));
    counters_raise(&total->sum_us, part->sum_us);
}

void counters_total(const struct counters *list, struct counters *total)
{
    memset(total, 0, sizeof *total);
    for (; list; list = list->next) {
        add_all(total->requests, list->requests, COUNT_OF(list->requests));
        add_all(total->errors, list->errors, COUNT_OF(list->errors));
        counters_raise(&total->abandoned, list->abandoned);
        for (enum level level = LEVEL_BUFFERED; level <= LEVEL_DURABLE; level++) {
            add_latencies(&total->commits[level], &list->commits[level]);
            add_latencies(&total->reads[level], &list->reads[level]);
        }
    }
}

void counters_free(struct counters *list)
{
    while (list) {
        struct counters *next = list->next;
        free(list);
        list = next;
    }
}

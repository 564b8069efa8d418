#include "tests/sim/trace.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/checksum.h"
#include "common/base/invariant.h"

static struct trace {
    struct sim_world *world;
    uint64_t seed;
    uint64_t hash;
    bool printed;
    struct tally tally;
} trace;

static size_t tally_find(const struct tally *tally, const char *name)
{
    size_t index = 0;
    while (index < tally->name_count && strcmp(tally->entries[index].name, name) != 0)
        index++;
    return index;
}

void tally_add(struct tally *tally, const char *name, uint64_t count)
{
    size_t index = tally_find(tally, name);
    if (index == tally->name_count) {
        INVARIANT(index < TALLY_NAMES_MAX && strlen(name) < sizeof tally->entries[0].name);
        slice_copy(tally->entries[tally->name_count++].name, slice_of_text(name));
    }
    tally->entries[index].count += count;
}

uint64_t tally_count(const struct tally *tally, const char *name)
{
    size_t index = tally_find(tally, name);
    return index < tally->name_count ? tally->entries[index].count : 0;
}

void trace_start(struct sim_world *world, uint64_t seed)
{
    trace = (struct trace){.world = world, .seed = seed, .printed = getenv("SIM_TRACE") != NULL};
}

bool trace_is_printed(void)
{
    return trace.printed;
}

static double now_s(void)
{
    return (double)sim_world_now_ns(trace.world) / 1e9;
}

void trace_print(const char *who, const char *format, ...)
{
    if (!trace.printed)
        return;
    va_list arguments;
    va_start(arguments, format);
    printf("%10.6f %-9s ", now_s(), who);
    vprintf(format, arguments);
    putchar('\n');
    fflush(stdout);
    va_end(arguments);
}

void trace_event(const char *who, const char *event, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    trace_mix(checksum(slice_of_text(text), checksum(slice_of_text(event), 0)));
    tally_add(&trace.tally, event, 1);
    trace_print(who, "%s: %s", event, text);
}

void trace_mix(uint64_t value)
{
    uint64_t words[] = {value, sim_world_now_ns(trace.world)};
    trace.hash = checksum(slice_of(words, sizeof words), trace.hash);
}

uint64_t trace_hash(void)
{
    return trace.hash;
}

struct tally *trace_tally(void)
{
    return &trace.tally;
}

void trace_fail(const char *format, ...)
{
    fflush(stdout);
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "seed %" PRIu64 " at %.6f s: ", trace.seed, now_s());
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    _exit(EXIT_FAILURE); /* the leak checker would only bury the message */
}

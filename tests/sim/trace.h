/* The record of one run: a line for all that happens, a hash of those lines, and a count of each
 * kind of event. Equal hashes mean equal runs. One run at a time in a process. */
#pragma once

#include "common/base/numbers.h"
#include "tests/support/sim_runtime.h"

#define TALLY_NAMES_MAX 256

/* Holds no pointers, so that processes can share one. */
struct tally {
    size_t name_count;
    struct tally_entry {
        char name[48];
        uint64_t count;
    } entries[TALLY_NAMES_MAX];
};

void tally_add(struct tally *tally, const char *name, uint64_t count);
uint64_t tally_count(const struct tally *tally, const char *name);

/* Lines are printed only if SIM_TRACE is set in the environment. */
void trace_start(struct sim_world *world, uint64_t seed);

bool trace_is_printed(void);

/* A line that is hashed, and counted under `event`. */
void trace_event(const char *who, const char *event, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* A line that is only printed. */
void trace_print(const char *who, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Adds to the hash, for what is too frequent to be put into words. */
void trace_mix(uint64_t value);

uint64_t trace_hash(void);
struct tally *trace_tally(void);

static inline uint64_t trace_count(const char *event)
{
    return tally_count(trace_tally(), event);
}

/* Reports a broken promise with the seed and the time, and ends the process. */
_Noreturn void trace_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define REQUIRE(condition, ...) ((condition) ? (void)0 : trace_fail(__VA_ARGS__))

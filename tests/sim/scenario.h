/* What the scripted scenarios share. A scenario runs on the main stack, in a cluster of its own,
 * and its blocking calls make simulated time pass. SIM_TRACE=1 prints what happens. */
#pragma once

#include "tests/sim/chance.h"
#include "tests/sim/inspection.h"
#include "tests/sim/probe.h"
#include "tests/sim/trace.h"
#include "tests/support/cmocka.h"

enum position {
    HEAD,
    MIDDLE,
    TAIL,
    POSITIONS,
};

#define AWAIT(cluster, condition)                                 \
    do {                                                          \
        if (!SIM_RUN_UNTIL((cluster)->world, condition, 20000))   \
            cluster_fail(cluster, "waited in vain: " #condition); \
    } while (0)

/* Each returns once the chain is whole: n1 > n2 > ..., by default of three. */
struct cluster *scenario_start(const struct cluster_settings *settings);
struct cluster *scenario_chain(void);

struct cluster_settings standalone_settings(void);

/* Every host must rejoin by itself, hold the same contents, and leave a sound disk. Frees the
 * cluster. */
void scenario_end(struct cluster *cluster);

/* Waits until the chain is whole again. */
void scenario_heal(struct cluster *cluster);

uint64_t scenario_now_ms(const struct cluster *cluster);

/* A library handle on the console. */
catena *scenario_connect(struct cluster *cluster, const char *options);

void put_text(catena *db, const char *key, const char *value);

/* The key "filler<number>", with `size` bytes that depend on the number. */
catena_status put_filler(catena *db, size_t number, size_t size);
void expect_filler(catena *db, size_t number, size_t size);

/* Reads the key on every host. `value` is NULL if it must be missing. */
void expect_everywhere(struct cluster *cluster, const char *key, const char *value);

/* The newest view, as "n1 > n2". */
void expect_chain(const struct cluster *cluster, const char *members);

/* The standing and the clock at one moment, all from one generation. A thread takes an outlook
 * before it runs a batch, to learn what it may serve, and another after, to learn which replies may
 * go. That second one is the "check the lease after the read" of the reply rule. */
#pragma once

#include "node/chain/standing.h"

struct outlook {
    uint64_t generation;
    uint64_t demotions;
    enum service service;
    uint64_t reached_lsn[LEVEL_DURABLE + 1]; /* by level */
    uint64_t now_ns;
    bool has_lease;
};

static inline struct outlook outlook_take(const struct standing *standing, struct runtime *runtime)
{
    struct outlook outlook;
    do {
        outlook.generation = standing->generation;
        outlook.service = standing->service;
        outlook.demotions = standing->demotions;
        for (enum level level = LEVEL_BUFFERED; level <= LEVEL_DURABLE; level++)
            outlook.reached_lsn[level] = standing_reached(standing, level);
        outlook.now_ns = runtime_now_ns(runtime);
        outlook.has_lease = standing_has_lease(standing, outlook.now_ns);
    } while (outlook.generation != standing->generation);
    return outlook;
}

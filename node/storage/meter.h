/* How long work tells its caller how far it is. */
#pragma once

#include <stdint.h>

struct meter {
    /* `stage` is a phrase such as "checking the trees", and the figures are its bytes. */
    void (*report)(void *context, const char *stage, uint64_t done, uint64_t total);
    void *context;
};

/* `meter` may be NULL. */
static inline void meter_report(const struct meter *meter, const char *stage, uint64_t done,
                                uint64_t total)
{
    if (meter)
        meter->report(meter->context, stage, done, total);
}

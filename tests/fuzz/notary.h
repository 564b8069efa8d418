/* A registry that shows its user whatever records a target chooses, and accepts every write of the
 * view that has the right version. Each record that the product writes must decode. One thread. */
#pragma once

#include "common/base/buffer.h"
#include "common/seam/registry.h"
#include "tests/support/sim_runtime.h"

struct notary {
    struct registry registry;
    uint64_t accepted_writes;

    /* The rest is for notary.c. */
    struct sim_world *world;
    const struct registry_events *events; /* NULL unless it has a user */
    void *context;
    struct buffer record;
    int64_t version;
    struct buffer proposed;
    int64_t proposed_version;
    struct sim_event answer;
};

void notary_init(struct notary *notary, struct sim_world *world);
void notary_destroy(struct notary *notary);

/* In both, an empty record stands for none. */
void notary_show_view(struct notary *notary, struct slice record);
void notary_show_report(struct notary *notary, uint64_t node_id, struct slice record);

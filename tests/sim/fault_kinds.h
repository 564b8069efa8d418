/* What each kind of fault does, and how it is mended. Only for faults.c. */
#pragma once

#include "tests/sim/faults.h"

struct faults {
    struct cluster *cluster;
    struct workload *workload;
    struct sim_world *world;
    uint64_t enabled_kinds;
    struct list unmended;
    struct host *being_removed; /* its disk is as good as gone */
    struct sim_disk *old_copies[HOSTS_MAX];
};

struct fault {
    struct list in_faults;
    struct sim_event mending;
    const struct fault_kind *kind;
    struct faults *faults;
    struct cluster *cluster;
    struct sim_world *world;
    struct host *host;
    struct site *other;
    size_t choice; /* what `strike` drew, for `mend` */
    uint64_t duration_ms;
};

struct fault_kind {
    const char *name;
    unsigned weight;
    bool (*strike)(struct fault *); /* false if it cannot strike now */
    void (*mend)(struct fault *);   /* may be NULL */
};

extern const struct fault_kind FAULT_KINDS[];
extern const size_t FAULT_KIND_COUNT;

/* Strikes, and arranges the mending. */
void faults_add(struct faults *faults, const struct fault_kind *kind, struct host *host);

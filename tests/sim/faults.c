#include "tests/sim/faults.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "tests/sim/chance.h"
#include "tests/sim/fault_kinds.h"
#include "tests/sim/inspection.h"
#include "tests/sim/trace.h"

static void mend(void *context)
{
    struct fault *fault = context;
    sim_event_cancel(&fault->mending);
    list_remove(&fault->in_faults);
    trace_print("faults", "mending %s at %s", fault->kind->name, fault->host->settings.name);
    fault->kind->mend(fault);
    free(fault);
}

void faults_add(struct faults *faults, const struct fault_kind *kind, struct host *host)
{
    const struct coordinator_settings *settings = &faults->cluster->settings.coordinator;
    uint64_t longest_ms = one_in(faults->world, 8) ? 2 * settings->recovery_wait_ms
                                                   : 4 * settings->failure_timeout_ms;
    struct fault *fault = allocate(sizeof *fault);
    *fault = (struct fault){
        .mending = {.run = mend, .context = fault},
        .kind = kind,
        .faults = faults,
        .cluster = faults->cluster,
        .world = faults->world,
        .host = host,
        .duration_ms = any_scale(faults->world, longest_ms / 8, longest_ms),
    };
    bool struck = kind->strike(fault);
    if (struck)
        trace_event("faults", kind->name, "at %s", fault->host->settings.name);
    if (!struck || !kind->mend) {
        free(fault);
        return;
    }
    list_append(&faults->unmended, &fault->in_faults);
    sim_world_schedule(faults->world, &fault->mending, fault->duration_ms * NS_PER_MS);
}

static unsigned weight_of(const struct faults *faults, size_t kind)
{
    return faults->enabled_kinds >> kind & 1 ? FAULT_KINDS[kind].weight : 0;
}

void faults_inject(struct faults *faults, struct host *host)
{
    size_t total = 0;
    for (size_t kind = 0; kind < FAULT_KIND_COUNT; kind++)
        total += weight_of(faults, kind);
    size_t kind = 0;
    for (size_t drawn = any_below(faults->world, total); drawn >= weight_of(faults, kind); kind++)
        drawn -= weight_of(faults, kind);
    faults_add(faults, &FAULT_KINDS[kind], host);
}

void faults_mend_all(struct faults *faults)
{
    struct cluster *cluster = faults->cluster;
    LIST_EACH (at, &faults->unmended)
        mend(CONTAINER_OF(at, struct fault, in_faults));
    for (size_t i = 0; i < cluster->host_count; i++)
        host_disarm(&cluster->hosts[i]);
    sim_zookeeper_lose_replies(cluster->surroundings.zookeeper, 0);
}

void faults_set_zookeeper_back(struct faults *faults)
{
    struct sim_zookeeper *zookeeper = faults->cluster->surroundings.zookeeper;
    /* The last two versions are the present view, before and after it went active. */
    int64_t older = sim_zookeeper_version(zookeeper) - 1;
    int64_t version = older > 0 && one_in(faults->world, 2)
                          ? (int64_t)any_below(faults->world, (size_t)older)
                          : REGISTRY_ABSENT;
    trace_event("faults",
                version == REGISTRY_ABSENT ? "fault-zookeeper-wiped" : "fault-zookeeper-old-copy",
                "version %" PRId64, version);
    sim_zookeeper_restore(zookeeper, version);
    sim_world_run_for(faults->world, any_scale(faults->world, 300, 2000));
    recover_by_hand(faults->cluster);
}

struct faults *faults_new(struct cluster *cluster, struct workload *workload)
{
    struct faults *faults = allocate(sizeof *faults);
    *faults = (struct faults){.cluster = cluster, .workload = workload, .world = cluster->world};
    list_init(&faults->unmended);
    size_t rarity = sim_world_random(faults->world, 1, 5);
    while (faults->enabled_kinds == 0)
        for (size_t kind = 0; kind < FAULT_KIND_COUNT; kind++)
            faults->enabled_kinds |= (uint64_t)one_in(faults->world, rarity) << kind;
    return faults;
}

void faults_free(struct faults *faults)
{
    INVARIANT(list_empty(&faults->unmended));
    for (size_t i = 0; i < HOSTS_MAX; i++)
        sim_disk_free(faults->old_copies[i]);
    free(faults);
}

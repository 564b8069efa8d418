#include "tests/sim/fault_kinds.h"

#include <stdio.h>

#include "tests/sim/chance.h"
#include "tests/sim/probe.h"

#define DRIFT_PPM_MAX 20000
#define SKEW_MS_MAX 120000

static enum power_cut any_power_cut(struct fault *fault)
{
    return (enum power_cut)sim_world_random(fault->world, POWER_CUT_DROP, POWER_CUT_REORDER);
}

static struct sim_zookeeper *zookeeper_of(struct fault *fault)
{
    return fault->cluster->surroundings.zookeeper;
}

static bool may_damage(const struct fault *fault, size_t host)
{
    return !fault->faults->being_removed && umpire_allows_damage(&fault->cluster->umpire, host);
}

/* --- Processes --- */

static bool kill_one(struct fault *fault)
{
    host_kill(fault->host);
    return true;
}

static bool reboot_quickly(struct fault *fault)
{
    fault->duration_ms = any_scale(fault->world, 1, 100);
    return kill_one(fault);
}

static bool cut_power(struct fault *fault)
{
    host_cut_power(fault->host, any_power_cut(fault));
    return true;
}

static bool cut_power_briefly(struct fault *fault)
{
    fault->duration_ms = any_scale(fault->world, 1, 200);
    return cut_power(fault);
}

static bool stop_gracefully(struct fault *fault)
{
    host_stop(fault->host, !one_in(fault->world, 3));
    return true;
}

static void start(struct fault *fault)
{
    if (!fault->host->node && one_in(fault->world, 8)) {
        enum power_cut kind = any_power_cut(fault);
        host_crash_after(fault->host, any_below(fault->world, 12), &kind);
    }
    host_start(fault->host);
}

/* Each host is struck at the same moment, and mended at its own. */
static bool strike_many(struct fault *fault, unsigned kill_percent, unsigned power_percent)
{
    static const struct fault_kind kill = {"fault-kill", 0, kill_one, start};
    static const struct fault_kind power = {"fault-power-cut", 0, cut_power, start};
    for (size_t i = 0; i < fault->cluster->host_count; i++) {
        size_t percent = any_below(fault->world, 100);
        if (percent < kill_percent + power_percent)
            faults_add(fault->faults, percent < kill_percent ? &kill : &power,
                       &fault->cluster->hosts[i]);
    }
    return true;
}

static bool kill_all(struct fault *fault)
{
    return strike_many(fault, 100, 0);
}

static bool cut_all_power(struct fault *fault)
{
    return strike_many(fault, 0, 100);
}

static bool cut_some_power(struct fault *fault)
{
    return strike_many(fault, one_in(fault->world, 2) ? 40 : 0, 60);
}

/* The edge of what `replicated` promises: the others are soon back, and must wait for this one. */
static bool cut_power_of_the_rest(struct fault *fault)
{
    static const struct fault_kind blink = {"fault-power-cut", 0, cut_power_briefly, start};
    for (size_t i = 0; i < fault->cluster->host_count; i++)
        if (i != fault->host->index)
            faults_add(fault->faults, &blink, &fault->cluster->hosts[i]);
    uint64_t wait_ms = fault->cluster->settings.coordinator.recovery_wait_ms;
    fault->duration_ms = sim_world_random(fault->world, wait_ms / 2, wait_ms * 3 / 2);
    return kill_one(fault);
}

static bool pause_host(struct fault *fault)
{
    host_set_paused(fault->host, true);
    return true;
}

static void resume_host(struct fault *fault)
{
    host_set_paused(fault->host, false);
}

static bool skew_clock(struct fault *fault)
{
    struct conditions *conditions = &fault->host->conditions;
    conditions->drift_ppm = one_in(fault->world, 2) ? DRIFT_PPM_MAX : -DRIFT_PPM_MAX;
    conditions->wall_offset_ms = (int64_t)any_below(fault->world, 2 * SKEW_MS_MAX) - SKEW_MS_MAX;
    host_apply(fault->host);
    return true;
}

static bool hand_off(struct fault *fault)
{
    char command[NODE_NAME_SIZE + 16];
    snprintf(command, sizeof command, "CHAIN HANDOFF %s", fault->host->settings.name);
    size_t asked = any_below(fault->world, fault->cluster->host_count);
    return probe_order(fault->cluster, &fault->cluster->hosts[asked], command);
}

static bool crash_client(struct fault *fault)
{
    struct workload *workload = fault->faults->workload;
    struct client *client = &workload->clients[any_below(fault->world, workload->client_count)];
    application_crash(&client->application, one_in(fault->world, 2));
    return true;
}

/* --- Disks --- */

static bool crash_in_disk_call(struct fault *fault)
{
    enum power_cut kind = any_power_cut(fault);
    uint64_t count = any_scale(fault->world, 1, 64) - 1;
    host_crash_after(fault->host, count, one_in(fault->world, 3) ? NULL : &kind);
    return true;
}

static bool fail_sync(struct fault *fault)
{
    host_fail_sync(fault->host, any_below(fault->world, 8));
    return true;
}

static bool fail_write(struct fault *fault)
{
    host_fail_write(fault->host, any_below(fault->world, 24));
    return true;
}

static bool fill_disk(struct fault *fault)
{
    fault->host->conditions.disk_full = true;
    host_apply(fault->host);
    return true;
}

static bool stall_disk(struct fault *fault)
{
    fault->host->conditions.disk_stalled = true;
    host_apply(fault->host);
    return true;
}

static void mend_disk(struct fault *fault)
{
    fault->host->conditions.disk_full = fault->host->conditions.disk_stalled = false;
    host_apply(fault->host);
}

static bool wipe_disk(struct fault *fault)
{
    if (!may_damage(fault, fault->host->index))
        return false;
    host_replace_disk(fault->host, NULL);
    return true;
}

/* With no copy at hand, it takes one for the next time. */
static bool restore_old_copy(struct fault *fault)
{
    for (size_t i = 0; i < fault->cluster->host_count; i++) {
        struct sim_disk **copy = &fault->faults->old_copies[i];
        if (*copy && may_damage(fault, i)) {
            fault->host = &fault->cluster->hosts[i];
            host_replace_disk(fault->host, *copy);
            *copy = NULL;
            return true;
        }
    }
    if (!fault->faults->old_copies[fault->host->index])
        fault->faults->old_copies[fault->host->index] = host_copy_disk(fault->host);
    return false;
}

static bool flip_bits(struct fault *fault, const char *file)
{
    uint64_t size = host_file_size(fault->host, file);
    if (size == 0 || !may_damage(fault, fault->host->index))
        return false;
    for (size_t count = any_scale(fault->world, 1, 32); count > 0; count--) {
        uint64_t offset = any_scale(fault->world, size / 16, size) - 1;
        offset = one_in(fault->world, 32) ? offset % 512 : offset;
        host_flip(fault->host, file, offset, (unsigned)any_below(fault->world, 8));
    }
    if (one_in(fault->world, 2))
        host_kill(fault->host);
    return true;
}

static bool flip_in_queue(struct fault *fault)
{
    return flip_bits(fault, "queue");
}

static bool flip_in_pages(struct fault *fault)
{
    return flip_bits(fault, "pages");
}

/* --- Links --- */

static struct host *any_other_host(struct fault *fault)
{
    size_t count = fault->cluster->host_count;
    size_t index = (fault->host->index + sim_world_random(fault->world, 1, count - 1)) % count;
    return &fault->cluster->hosts[index];
}

static bool cut_one_way(struct fault *fault)
{
    fault->other = any_other_host(fault)->site;
    site_set_cut(fault->host->site, fault->other, true);
    return true;
}

static bool cut_link(struct fault *fault)
{
    cut_one_way(fault);
    site_set_cut(fault->other, fault->host->site, true);
    return true;
}

/* Requests still arrive, and their replies do not. */
static bool cut_replies(struct fault *fault)
{
    struct workload *workload = fault->faults->workload;
    fault->other =
        workload->clients[any_below(fault->world, workload->client_count)].application.site;
    site_set_cut(fault->host->site, fault->other, true);
    return true;
}

static void mend_link(struct fault *fault)
{
    site_set_cut(fault->host->site, fault->other, false);
    site_set_cut(fault->other, fault->host->site, false);
    if (one_in(fault->world, 3))
        site_reset_streams(fault->host->site, fault->other);
}

static bool reset_streams(struct fault *fault)
{
    site_reset_streams(fault->host->site,
                       one_in(fault->world, 2) ? any_other_host(fault)->site : NULL);
    return true;
}

static bool cut_from_zookeeper(struct fault *fault)
{
    fault->host->conditions.cut_from_zookeeper = true;
    host_apply(fault->host);
    return true;
}

/* Clients still reach it. Half the time it cannot even learn that it was dropped. */
static bool isolate(struct fault *fault)
{
    cluster_isolate(fault->cluster, fault->host, true);
    return one_in(fault->world, 2) || cut_from_zookeeper(fault);
}

static void reconnect(struct fault *fault)
{
    cluster_isolate(fault->cluster, fault->host, false);
    fault->host->conditions.cut_from_zookeeper = false;
    host_apply(fault->host);
}

/* One that cannot hear of its removal keeps its lease to the very end, with no silence first. */
static bool remove_host(struct fault *fault)
{
    char command[NODE_NAME_SIZE + 16];
    snprintf(command, sizeof command, "CHAIN REMOVE %s", fault->host->settings.name);
    if (!may_damage(fault, fault->host->index))
        return false;
    fault->faults->being_removed = fault->host;
    fault->host->may_stop = true;
    if (!one_in(fault->world, 4))
        cut_from_zookeeper(fault);
    probe_order(fault->cluster, any_other_host(fault), command);
    return true;
}

static void replace_host(struct fault *fault)
{
    host_replace_disk(fault->host, NULL);
    fault->faults->being_removed = NULL;
    fault->host->may_stop = false;
    sim_disk_free(fault->faults->old_copies[fault->host->index]);
    fault->faults->old_copies[fault->host->index] = NULL;
    reconnect(fault);
    start(fault);
}

/* --- ZooKeeper and the coordinators --- */

static bool stop_zookeeper(struct fault *fault)
{
    sim_zookeeper_set_down(zookeeper_of(fault), true);
    return true;
}

static void start_zookeeper(struct fault *fault)
{
    sim_zookeeper_set_down(zookeeper_of(fault), false);
}

static bool expire_sessions(struct fault *fault)
{
    sim_zookeeper_expire_sessions(zookeeper_of(fault));
    return true;
}

static bool lose_replies(struct fault *fault)
{
    sim_zookeeper_lose_replies(zookeeper_of(fault), (unsigned)sim_world_random(fault->world, 1, 5));
    return true;
}

static bool kill_coordinator(struct fault *fault)
{
    fault->choice = any_below(fault->world, COORDINATOR_COUNT);
    cluster_kill_coordinator(fault->cluster, fault->choice);
    return true;
}

static bool pause_coordinator(struct fault *fault)
{
    fault->choice = any_below(fault->world, COORDINATOR_COUNT);
    struct runtime *runtime = fault->cluster->coordinators[fault->choice].runtime;
    if (runtime)
        sim_runtime_pause(runtime);
    return runtime != NULL;
}

static void revive_coordinator(struct fault *fault)
{
    cluster_start_coordinator(fault->cluster, fault->choice);
    sim_runtime_resume(fault->cluster->coordinators[fault->choice].runtime);
}

const struct fault_kind FAULT_KINDS[] = {
    {"fault-kill", 6, kill_one, start},
    {"fault-quick-reboot", 6, reboot_quickly, start},
    {"fault-power-cut", 6, cut_power, start},
    {"fault-graceful-stop", 4, stop_gracefully, start},
    {"fault-kill-all", 2, kill_all, NULL},
    {"fault-power-cut-all", 4, cut_all_power, NULL},
    {"fault-power-cut-several", 4, cut_some_power, NULL},
    {"fault-power-cut-all-but-one", 4, cut_power_of_the_rest, start},
    {"fault-pause", 5, pause_host, resume_host},
    {"fault-clock-skew", 3, skew_clock, NULL},
    {"fault-handoff", 4, hand_off, NULL},
    {"fault-client-crash", 3, crash_client, NULL},
    {"fault-crash-in-disk-call", 6, crash_in_disk_call, NULL},
    {"fault-failed-sync", 2, fail_sync, NULL},
    {"fault-failed-write", 2, fail_write, NULL},
    {"fault-full-disk", 3, fill_disk, mend_disk},
    {"fault-stalled-disk", 3, stall_disk, mend_disk},
    {"fault-wiped-disk", 3, wipe_disk, start},
    {"fault-old-copy", 5, restore_old_copy, start},
    {"fault-flip-in-queue", 2, flip_in_queue, start},
    {"fault-flip-in-pages", 2, flip_in_pages, start},
    {"fault-one-way-cut", 4, cut_one_way, mend_link},
    {"fault-cut-link", 4, cut_link, mend_link},
    {"fault-cut-replies", 3, cut_replies, mend_link},
    {"fault-reset-streams", 4, reset_streams, NULL},
    {"fault-isolation", 6, isolate, reconnect},
    {"fault-cut-from-zookeeper", 3, cut_from_zookeeper, reconnect},
    {"fault-removal", 3, remove_host, replace_host},
    {"fault-zookeeper-outage", 2, stop_zookeeper, start_zookeeper},
    {"fault-zookeeper-expiry", 2, expire_sessions, NULL},
    {"fault-zookeeper-loses-replies", 3, lose_replies, NULL},
    {"fault-coordinator-kill", 2, kill_coordinator, revive_coordinator},
    {"fault-coordinator-pause", 2, pause_coordinator, revive_coordinator},
};

const size_t FAULT_KIND_COUNT = COUNT_OF(FAULT_KINDS);

_Static_assert(COUNT_OF(FAULT_KINDS) <= 64, "a run enables kinds by the bits of one word");

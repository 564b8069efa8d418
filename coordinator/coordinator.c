#include "coordinator/coordinator.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "coordinator/planner.h"

/* When a report was seen to change. A report that was only found proves nothing. */
struct sighting {
    uint64_t changed_ns;
    uint64_t changing_since_ns;
};

struct coordinator {
    struct coordinator_settings settings;
    struct runtime *runtime;
    struct registry *registry;
    struct task *task;

    bool view_known; /* false until ZooKeeper has been read, and again from each write on */
    bool writing;
    int64_t version;
    struct view view;
    uint64_t view_since_ns;
    uint64_t cluster_id; /* of the next two */
    uint64_t newest_view_id;
    uint64_t newest_active_id;
    uint64_t waiting_since_ns;
    struct plan plan;

    size_t witness_count;
    struct witness witnesses[WITNESSES_MAX];
    struct sighting sightings[WITNESSES_MAX];
};

static uint64_t alive_window_ns(const struct coordinator *coordinator)
{
    return coordinator->settings.failure_timeout_ms * NS_PER_MS / 2;
}

static void update_witnesses(struct coordinator *coordinator, uint64_t now_ns)
{
    bool member_alive = false;
    for (size_t i = 0; i < coordinator->witness_count; i++) {
        struct witness *witness = &coordinator->witnesses[i];
        const struct sighting *sighting = &coordinator->sightings[i];
        witness->alive =
            sighting->changed_ns && now_ns - sighting->changed_ns <= alive_window_ns(coordinator);
        witness->alive_ms = (sighting->changed_ns - sighting->changing_since_ns) / NS_PER_MS;
        member_alive |=
            witness->alive && view_position(&coordinator->view, witness->report.self.id) >= 0;
    }
    /* The recovery wait starts when the first node is back, not when the chain went down. */
    if (!member_alive || view_is_active(&coordinator->view))
        coordinator->waiting_since_ns = 0;
    else if (!coordinator->waiting_since_ns)
        coordinator->waiting_since_ns = now_ns;
}

static void consider(void *context)
{
    struct coordinator *coordinator = context;
    if (!coordinator->view_known || coordinator->writing)
        return;
    uint64_t now_ns = runtime_now_ns(coordinator->runtime);
    update_witnesses(coordinator, now_ns);
    uint64_t waiting_since_ns = coordinator->waiting_since_ns;
    struct evidence evidence = {
        .settings = coordinator->settings,
        .view = coordinator->version == REGISTRY_ABSENT ? NULL : &coordinator->view,
        .view_age_ms = (now_ns - coordinator->view_since_ns) / NS_PER_MS,
        .newest_view_id = coordinator->newest_view_id,
        .newest_active_id = coordinator->newest_active_id,
        .waited_ms = waiting_since_ns ? (now_ns - waiting_since_ns) / NS_PER_MS : 0,
        .new_cluster_id = runtime_random(coordinator->runtime) | 1,
        .witness_count = coordinator->witness_count,
        .witnesses = coordinator->witnesses,
    };
    if (!plan_next_view(&evidence, &coordinator->plan)) {
        /* Reports drive the planning; this run only notices that they have stopped. */
        if (waiting_since_ns)
            task_post_after(coordinator->task, coordinator->settings.failure_timeout_ms);
        return;
    }
    struct buffer record = {0};
    view_encode(&coordinator->plan.view, &record);
    coordinator->writing = true;
    coordinator->view_known = false;
    coordinator->registry->write_view(coordinator->registry, buffer_slice(&record),
                                      coordinator->version);
    buffer_free(&record);
}

static void on_view_written(void *context, enum registry_outcome outcome)
{
    struct coordinator *coordinator = context;
    coordinator->writing = false;
    coordinator->view_known = false;
    if (outcome != REGISTRY_WRITTEN)
        return;
    const struct plan *plan = &coordinator->plan;
    struct buffer members = {0};
    view_describe(&plan->view, &members);
    runtime_log(coordinator->runtime, plan->view.accepts_loss ? SEVERITY_WARNING : SEVERITY_INFO,
                plan->event, "view %" PRIu64 " is %s: %s", plan->view.id, (char *)members.data,
                plan->reason);
    buffer_free(&members);
}

static void on_view(void *context, struct slice record, int64_t version)
{
    struct coordinator *coordinator = context;
    struct view view = {0};
    struct error error;
    coordinator->view_known = version == REGISTRY_ABSENT || view_decode(record, &view, &error);
    if (!coordinator->view_known) {
        runtime_log(coordinator->runtime, SEVERITY_ERROR, "view-unreadable", "%s", error.text);
        return;
    }
    if (view.id != coordinator->view.id || !coordinator->view_since_ns)
        coordinator->view_since_ns = runtime_now_ns(coordinator->runtime);
    if (view.last_active.id != coordinator->view.last_active.id)
        coordinator->waiting_since_ns = 0;
    if (view.id && view.cluster_id != coordinator->cluster_id) {
        coordinator->cluster_id = view.cluster_id;
        coordinator->newest_view_id = coordinator->newest_active_id = 0;
    }
    coordinator->newest_view_id = max_u64(coordinator->newest_view_id, view.id);
    coordinator->newest_active_id = max_u64(coordinator->newest_active_id, view.last_active.id);
    coordinator->view = view;
    coordinator->version = version;
    task_post(coordinator->task);
}

static void forget_witness(struct coordinator *coordinator, size_t index)
{
    size_t last = --coordinator->witness_count;
    coordinator->witnesses[index] = coordinator->witnesses[last];
    coordinator->sightings[index] = coordinator->sightings[last];
}

static void note_change(struct coordinator *coordinator, struct sighting *sighting)
{
    uint64_t now_ns = runtime_now_ns(coordinator->runtime);
    if (!sighting->changed_ns || now_ns - sighting->changed_ns > alive_window_ns(coordinator))
        sighting->changing_since_ns = now_ns;
    sighting->changed_ns = now_ns;
}

static void on_report(void *context, uint64_t node_id, struct slice record)
{
    struct coordinator *coordinator = context;
    size_t index = 0;
    while (index < coordinator->witness_count &&
           coordinator->witnesses[index].report.self.id != node_id)
        index++;
    bool known = index < coordinator->witness_count;

    struct report report;
    struct error error;
    bool readable = record.size && report_decode(record, &report, &error);
    if (record.size && !readable)
        runtime_log(coordinator->runtime, SEVERITY_WARNING, "report-unreadable",
                    "node %016" PRIx64 ": %s", node_id, error.text);
    if (!readable || report.self.id != node_id || index == WITNESSES_MAX) {
        if (known)
            forget_witness(coordinator, index);
        return;
    }

    struct report *stored = &coordinator->witnesses[index].report;
    if (!known)
        coordinator->sightings[coordinator->witness_count++] = (struct sighting){0};
    else if (report.sequence != stored->sequence ||
             report.self.incarnation != stored->self.incarnation)
        note_change(coordinator, &coordinator->sightings[index]);
    *stored = report;
    task_post(coordinator->task);
}

struct coordinator *coordinator_start(const struct coordinator_settings *settings,
                                      struct runtime *runtime, struct registry *registry)
{
    static const struct registry_events events = {
        .view = on_view,
        .report = on_report,
        .view_written = on_view_written,
    };
    struct coordinator *coordinator = allocate(sizeof *coordinator);
    coordinator->settings = *settings;
    coordinator->runtime = runtime;
    coordinator->registry = registry;
    coordinator->task = task_new(runtime, consider, coordinator);
    registry->start(registry, &events, coordinator);
    return coordinator;
}

void coordinator_free(struct coordinator *coordinator)
{
    coordinator->registry->stop(coordinator->registry);
    task_free(coordinator->task);
    free(coordinator);
}

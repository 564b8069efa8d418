#include "tests/fuzz/notary.h"

#include "common/view/report.h"

#define ANSWER_DELAY_NS (NS_PER_MS / 2)

static struct notary *notary_of(struct registry *registry)
{
    return CONTAINER_OF(registry, struct notary, registry);
}

static int64_t shown_version(const struct notary *notary)
{
    return notary->record.size ? notary->version : REGISTRY_ABSENT;
}

static void store(struct notary *notary, struct slice record)
{
    notary->record.size = 0;
    buffer_append(&notary->record, record);
    notary->version++;
}

static void show(struct notary *notary)
{
    if (notary->events)
        notary->events->view(notary->context, buffer_slice(&notary->record), shown_version(notary));
}

static void answer(void *context)
{
    struct notary *notary = context;
    bool matches = notary->proposed_version == shown_version(notary);
    if (matches)
        store(notary, buffer_slice(&notary->proposed));
    notary->accepted_writes += matches;
    notary->events->view_written(notary->context, matches ? REGISTRY_WRITTEN : REGISTRY_REFUSED);
    show(notary);
}

static void start(struct registry *registry, const struct registry_events *events, void *context)
{
    notary_of(registry)->events = events;
    notary_of(registry)->context = context;
}

static void write_view(struct registry *registry, struct slice record, int64_t version)
{
    struct notary *notary = notary_of(registry);
    struct view view;
    struct error error;
    bool written_view_is_valid = view_decode(record, &view, &error);
    INVARIANT(written_view_is_valid && !sim_event_pending(&notary->answer));
    notary->proposed.size = 0;
    buffer_append(&notary->proposed, record);
    notary->proposed_version = version;
    sim_world_schedule(notary->world, &notary->answer, ANSWER_DELAY_NS);
}

static void write_report(struct registry *registry, uint64_t node_id, struct slice record)
{
    (void)registry;
    struct report report;
    struct error error;
    bool written_report_is_valid = report_decode(record, &report, &error);
    INVARIANT(written_report_is_valid && report.self.id == node_id);
}

static void stop(struct registry *registry)
{
    notary_of(registry)->events = NULL;
    sim_event_cancel(&notary_of(registry)->answer);
}

void notary_init(struct notary *notary, struct sim_world *world)
{
    *notary = (struct notary){
        .registry = {start, write_view, write_report, stop},
        .world = world,
        .answer = {.run = answer, .context = notary},
    };
}

void notary_destroy(struct notary *notary)
{
    INVARIANT(!notary->events);
    buffer_free(&notary->record);
    buffer_free(&notary->proposed);
}

void notary_show_view(struct notary *notary, struct slice record)
{
    store(notary, record);
    show(notary);
}

void notary_show_report(struct notary *notary, uint64_t node_id, struct slice record)
{
    notary->events->report(notary->context, node_id, record);
}

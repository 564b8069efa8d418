#include "tests/sim/zookeeper.h"

#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "tests/sim/chance.h"
#include "tests/sim/trace.h"

#define REPORTS_MAX 64
#define SLOW_EXCHANGE_NS (30 * NS_PER_MS)
#define RECONNECTION_NS (150 * NS_PER_MS)
#define LATE_WRITE_NS (500 * NS_PER_MS)

struct stored_report {
    struct sim_zookeeper *zookeeper;
    uint64_t node_id;
    uint64_t stamp;       /* rises with each change */
    struct buffer record; /* empty if it is gone */
    struct client *owner;
    struct sim_event expiry;
};

struct late_write {
    struct list in_zookeeper;
    struct sim_zookeeper *zookeeper;
    struct buffer record;
    int64_t version;
    struct sim_event arrival;
};

struct sim_zookeeper {
    struct sim_world *world;
    struct zookeeper_settings settings;
    record_stored_fn *stored;
    void *context;
    bool down;
    unsigned replies_to_lose;
    struct list clients;
    struct list late_writes;
    size_t record_count;
    struct buffer *records; /* by version */
    size_t report_count;
    struct stored_report reports[REPORTS_MAX];
};

enum exchange {
    EXCHANGE_NONE,
    EXCHANGE_CONNECT,
    EXCHANGE_WRITE_VIEW,
    EXCHANGE_WRITE_REPORT,
    EXCHANGE_READ,
};

struct client {
    struct registry seam;
    struct list in_zookeeper;
    struct sim_zookeeper *zookeeper;
    struct runtime *runtime;
    const struct registry_events *events; /* NULL unless started */
    void *context;
    bool cut;
    bool connected;

    enum exchange exchange;
    struct sim_event departure;
    struct sim_event arrival;
    struct sim_event answer;
    struct sim_event giving_up;

    bool writing;
    struct buffer view_out;
    int64_t version_out;
    enum registry_outcome outcome;
    uint64_t node_id;
    struct buffer report_out;
    bool report_due;

    bool view_due;
    bool reports_due;
    bool view_fetched;
    struct buffer view_in;
    int64_t version_in;
    struct fetched_report {
        uint64_t stamp;
        uint64_t delivered_stamp;
        bool known;
        struct buffer record;
    } reports_in[REPORTS_MAX];
};

static struct client *client_of(struct registry *registry)
{
    return CONTAINER_OF(registry, struct client, seam);
}

static void assign(struct buffer *buffer, struct slice bytes)
{
    buffer->size = 0;
    buffer_append(buffer, bytes);
}

static uint64_t any_latency_ns(struct sim_zookeeper *zookeeper)
{
    uint64_t latency_ns = zookeeper->settings.latency_ns;
    uint64_t most_ns = one_in(zookeeper->world, 50) ? SLOW_EXCHANGE_NS : 2 * latency_ns;
    return sim_world_random(zookeeper->world, latency_ns / 4, most_ns);
}

static void depart_soon(struct client *client)
{
    if (client->events && client->exchange == EXCHANGE_NONE &&
        !sim_event_pending(&client->departure))
        sim_runtime_schedule(client->runtime, &client->departure,
                             client->connected
                                 ? NS_PER_US
                                 : any_scale(client->zookeeper->world, NS_PER_MS, RECONNECTION_NS));
}

/* --- The server --- */

int64_t sim_zookeeper_version(const struct sim_zookeeper *zookeeper)
{
    return (int64_t)zookeeper->record_count - 1;
}

static enum registry_outcome store_view(struct sim_zookeeper *zookeeper, struct slice record,
                                        int64_t version)
{
    if (version != sim_zookeeper_version(zookeeper))
        return REGISTRY_REFUSED;
    zookeeper->records =
        reallocate(zookeeper->records, (zookeeper->record_count + 1) * sizeof(struct buffer));
    zookeeper->records[zookeeper->record_count] = (struct buffer){0};
    assign(&zookeeper->records[zookeeper->record_count++], record);
    LIST_EACH (at, &zookeeper->clients) {
        struct client *client = CONTAINER_OF(at, struct client, in_zookeeper);
        client->view_due = true;
        depart_soon(client);
    }
    zookeeper->stored(zookeeper->context, record);
    return REGISTRY_WRITTEN;
}

static void change_report(struct stored_report *report, struct client *owner, struct slice record)
{
    sim_event_cancel(&report->expiry);
    assign(&report->record, record);
    report->owner = owner;
    report->stamp++;
    LIST_EACH (at, &report->zookeeper->clients) {
        struct client *client = CONTAINER_OF(at, struct client, in_zookeeper);
        if (client->events && client->events->report) {
            client->reports_due = true;
            depart_soon(client);
        }
    }
}

static void expire_later(struct stored_report *report)
{
    sim_world_schedule(report->zookeeper->world, &report->expiry,
                       report->zookeeper->settings.session_timeout_ms * NS_PER_MS);
}

static void expire_report(void *context)
{
    struct stored_report *report = context;
    if (report->zookeeper->down)
        expire_later(report);
    else
        change_report(report, NULL, slice_of(NULL, 0));
}

static void store_report(struct client *client)
{
    struct sim_zookeeper *zookeeper = client->zookeeper;
    size_t index = 0;
    while (index < zookeeper->report_count && zookeeper->reports[index].node_id != client->node_id)
        index++;
    INVARIANT(index < REPORTS_MAX);
    struct stored_report *report = &zookeeper->reports[index];
    if (index == zookeeper->report_count) {
        zookeeper->report_count++;
        report->zookeeper = zookeeper;
        report->node_id = client->node_id;
        report->expiry = (struct sim_event){.run = expire_report, .context = report};
    }
    change_report(report, client, buffer_slice(&client->report_out));
}

static void free_late_write(struct late_write *write)
{
    sim_event_cancel(&write->arrival);
    list_remove(&write->in_zookeeper);
    buffer_free(&write->record);
    free(write);
}

static void land_late_write(void *context)
{
    struct late_write *write = context;
    if (!write->zookeeper->down && store_view(write->zookeeper, buffer_slice(&write->record),
                                              write->version) == REGISTRY_WRITTEN)
        trace_event("zookeeper", "zookeeper-late-write", "its writer had given up");
    free_late_write(write);
}

static void delay_write(struct client *client)
{
    struct sim_zookeeper *zookeeper = client->zookeeper;
    struct late_write *write = allocate(sizeof *write);
    write->zookeeper = zookeeper;
    write->version = client->version_out;
    write->arrival = (struct sim_event){.run = land_late_write, .context = write};
    assign(&write->record, buffer_slice(&client->view_out));
    list_append(&zookeeper->late_writes, &write->in_zookeeper);
    sim_world_schedule(zookeeper->world, &write->arrival,
                       any_scale(zookeeper->world, 100 * NS_PER_US, LATE_WRITE_NS));
}

/* --- A client's exchanges --- */

static void disconnect(struct client *client)
{
    struct sim_zookeeper *zookeeper = client->zookeeper;
    if (client->exchange == EXCHANGE_WRITE_VIEW && sim_event_pending(&client->arrival) &&
        !one_in(zookeeper->world, 3))
        delay_write(client);
    if (client->writing && !sim_event_pending(&client->giving_up))
        sim_runtime_schedule(client->runtime, &client->giving_up, any_latency_ns(zookeeper));
    for (size_t i = 0; i < zookeeper->report_count; i++) {
        if (zookeeper->reports[i].owner == client) {
            zookeeper->reports[i].owner = NULL;
            expire_later(&zookeeper->reports[i]);
        }
    }
    sim_event_cancel(&client->departure);
    sim_event_cancel(&client->arrival);
    sim_event_cancel(&client->answer);
    client->exchange = EXCHANGE_NONE;
    client->connected = false;
    depart_soon(client);
}

static void end_write(struct client *client, enum registry_outcome outcome)
{
    client->writing = false;
    client->view_due = true;
    depart_soon(client);
    client->events->view_written(client->context, outcome);
}

static void give_up(void *context)
{
    trace_event("zookeeper", "zookeeper-reply-lost", "a write of the view has no answer");
    end_write(context, REGISTRY_UNKNOWN);
}

static void depart(void *context)
{
    struct client *client = context;
    bool read_due = client->view_due || client->reports_due;
    if (client->cut || client->zookeeper->down)
        return;
    if (!client->connected)
        client->exchange = EXCHANGE_CONNECT;
    else if (client->writing && !sim_event_pending(&client->giving_up))
        client->exchange = EXCHANGE_WRITE_VIEW;
    else if (client->report_due && (!read_due || one_in(client->zookeeper->world, 2)))
        client->exchange = EXCHANGE_WRITE_REPORT;
    else if (read_due)
        client->exchange = EXCHANGE_READ;
    else
        return;
    sim_world_schedule(client->zookeeper->world, &client->arrival,
                       any_latency_ns(client->zookeeper));
}

static void fetch(struct client *client)
{
    struct sim_zookeeper *zookeeper = client->zookeeper;
    client->view_fetched = client->view_due;
    client->version_in = sim_zookeeper_version(zookeeper);
    client->view_in.size = 0;
    if (client->view_due && client->version_in != REGISTRY_ABSENT)
        assign(&client->view_in, buffer_slice(&zookeeper->records[client->version_in]));
    for (size_t i = 0; client->reports_due && i < zookeeper->report_count; i++) {
        if (client->reports_in[i].stamp != zookeeper->reports[i].stamp)
            assign(&client->reports_in[i].record, buffer_slice(&zookeeper->reports[i].record));
        client->reports_in[i].stamp = zookeeper->reports[i].stamp;
    }
    client->view_due = client->reports_due = false;
}

static void arrive(void *context)
{
    struct client *client = context;
    struct sim_zookeeper *zookeeper = client->zookeeper;
    if (client->exchange == EXCHANGE_WRITE_VIEW && zookeeper->replies_to_lose > 0) {
        zookeeper->replies_to_lose--;
        if (one_in(zookeeper->world, 2))
            store_view(zookeeper, buffer_slice(&client->view_out), client->version_out);
        else if (one_in(zookeeper->world, 2))
            delay_write(client);
        disconnect(client);
        return;
    }
    if (client->exchange == EXCHANGE_WRITE_VIEW) {
        client->outcome =
            store_view(zookeeper, buffer_slice(&client->view_out), client->version_out);
    } else if (client->exchange == EXCHANGE_WRITE_REPORT) {
        client->report_due = false;
        store_report(client);
    } else if (client->exchange == EXCHANGE_READ) {
        fetch(client);
    }
    sim_runtime_schedule(client->runtime, &client->answer, any_latency_ns(zookeeper));
}

static void deliver(struct client *client)
{
    if (client->view_fetched)
        client->events->view(client->context, buffer_slice(&client->view_in), client->version_in);
    for (size_t i = 0; client->events && i < client->zookeeper->report_count; i++) {
        struct fetched_report *report = &client->reports_in[i];
        bool present = report->record.size > 0;
        if (report->delivered_stamp == report->stamp || (!present && !report->known))
            continue;
        report->delivered_stamp = report->stamp;
        report->known = present;
        client->events->report(client->context, client->zookeeper->reports[i].node_id,
                               buffer_slice(&report->record));
    }
}

static void answer(void *context)
{
    struct client *client = context;
    enum exchange exchange = client->exchange;
    client->exchange = EXCHANGE_NONE;
    if (exchange == EXCHANGE_CONNECT) {
        client->connected = client->view_due = true;
        client->reports_due = client->events->report != NULL;
        client->report_due = client->report_out.size > 0;
    }
    depart_soon(client);
    if (exchange == EXCHANGE_WRITE_VIEW)
        end_write(client, client->outcome);
    else if (exchange == EXCHANGE_READ)
        deliver(client);
}

/* --- The seam --- */

static void start_client(struct registry *registry, const struct registry_events *events,
                         void *context)
{
    struct client *client = client_of(registry);
    client->events = events;
    client->context = context;
    sim_runtime_schedule(client->runtime, &client->departure, NS_PER_US);
}

static void write_view(struct registry *registry, struct slice record, int64_t version)
{
    struct client *client = client_of(registry);
    INVARIANT(client->events && !client->writing);
    client->writing = true;
    client->version_out = version;
    assign(&client->view_out, record);
    if (!client->connected)
        sim_runtime_schedule(client->runtime, &client->giving_up, RECONNECTION_NS);
    depart_soon(client);
}

static void write_report(struct registry *registry, uint64_t node_id, struct slice record)
{
    struct client *client = client_of(registry);
    client->node_id = node_id;
    client->report_due = true;
    assign(&client->report_out, record);
    depart_soon(client);
}

static void stop_client(struct registry *registry)
{
    struct client *client = client_of(registry);
    client->events = NULL;
    client->writing = false;
    sim_event_cancel(&client->giving_up);
    disconnect(client);
}

struct registry *sim_registry_new(struct sim_zookeeper *zookeeper, struct runtime *runtime)
{
    struct client *client = allocate(sizeof *client);
    client->seam = (struct registry){start_client, write_view, write_report, stop_client};
    client->zookeeper = zookeeper;
    client->runtime = runtime;
    client->departure = (struct sim_event){.run = depart, .context = client};
    client->arrival = (struct sim_event){.run = arrive, .context = client};
    client->answer = (struct sim_event){.run = answer, .context = client};
    client->giving_up = (struct sim_event){.run = give_up, .context = client};
    list_append(&zookeeper->clients, &client->in_zookeeper);
    return &client->seam;
}

void sim_registry_free(struct registry *registry, bool close_session)
{
    struct client *client = client_of(registry);
    struct sim_zookeeper *zookeeper = client->zookeeper;
    stop_client(registry);
    for (size_t i = 0; i < zookeeper->report_count; i++) {
        if (close_session && !client->cut && zookeeper->reports[i].node_id == client->node_id)
            expire_report(&zookeeper->reports[i]);
        buffer_free(&client->reports_in[i].record);
    }
    list_remove(&client->in_zookeeper);
    buffer_free(&client->view_out);
    buffer_free(&client->view_in);
    buffer_free(&client->report_out);
    free(client);
}

/* --- Faults --- */

void sim_registry_set_cut(struct registry *registry, bool cut)
{
    struct client *client = client_of(registry);
    if (client->cut == cut)
        return;
    client->cut = cut;
    disconnect(client);
}

static void disconnect_all(struct sim_zookeeper *zookeeper)
{
    LIST_EACH (at, &zookeeper->clients)
        disconnect(CONTAINER_OF(at, struct client, in_zookeeper));
}

void sim_zookeeper_set_down(struct sim_zookeeper *zookeeper, bool down)
{
    if (zookeeper->down == down)
        return;
    zookeeper->down = down;
    disconnect_all(zookeeper);
}

bool sim_zookeeper_is_down(const struct sim_zookeeper *zookeeper)
{
    return zookeeper->down;
}

void sim_zookeeper_expire_sessions(struct sim_zookeeper *zookeeper)
{
    disconnect_all(zookeeper);
    for (size_t i = 0; i < zookeeper->report_count; i++)
        expire_report(&zookeeper->reports[i]);
}

void sim_zookeeper_lose_replies(struct sim_zookeeper *zookeeper, unsigned count)
{
    zookeeper->replies_to_lose = count;
}

void sim_zookeeper_restore(struct sim_zookeeper *zookeeper, int64_t version)
{
    sim_zookeeper_expire_sessions(zookeeper);
    LIST_EACH (at, &zookeeper->late_writes)
        free_late_write(CONTAINER_OF(at, struct late_write, in_zookeeper));
    while (sim_zookeeper_version(zookeeper) > version)
        buffer_free(&zookeeper->records[--zookeeper->record_count]);
}

struct sim_zookeeper *sim_zookeeper_new(struct sim_world *world, struct zookeeper_settings settings,
                                        record_stored_fn *stored, void *context)
{
    struct sim_zookeeper *zookeeper = allocate(sizeof *zookeeper);
    zookeeper->world = world;
    zookeeper->settings = settings;
    zookeeper->stored = stored;
    zookeeper->context = context;
    list_init(&zookeeper->clients);
    list_init(&zookeeper->late_writes);
    return zookeeper;
}

void sim_zookeeper_free(struct sim_zookeeper *zookeeper)
{
    INVARIANT(list_empty(&zookeeper->clients));
    sim_zookeeper_restore(zookeeper, REGISTRY_ABSENT);
    for (size_t i = 0; i < zookeeper->report_count; i++) {
        sim_event_cancel(&zookeeper->reports[i].expiry);
        buffer_free(&zookeeper->reports[i].record);
    }
    free(zookeeper->records);
    free(zookeeper);
}

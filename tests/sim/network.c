#include "tests/sim/network.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "tests/sim/chance.h"

#define RETRANSMISSION_NS (200 * NS_PER_MS)
#define SLOW_DELIVERY_NS (10 * NS_PER_MS)

struct site {
    struct network seam;
    struct sim_network *network;
    size_t index;
    char name[16];
    bool powered;
    struct runtime *runtime; /* NULL while no process runs */
    bool cut_to[SITES_MAX];
};

struct sim_network {
    struct sim_world *world;
    struct network_settings settings;
    struct list listeners;
    struct list connections;
    struct end *notified; /* whose callback runs; NULL once that has closed it */
    size_t site_count;
    struct site sites[SITES_MAX];
};

struct port {
    struct listener seam;
    struct list in_network;
    struct site *site;
    char address[ADDRESS_SIZE];
    stream_accepted_fn *accepted;
    void *context;
};

struct end {
    struct stream seam;
    struct connection *connection;
    struct end *peer;
    struct site *site;
    struct port *backlog; /* where it waits to be accepted */
    struct runtime *runtime;
    stream_ready_fn *ready;
    void *context;
    unsigned watched;

    bool held;     /* by a process or a backlog */
    bool vanished; /* with the power */
    bool broken;   /* by a reset */
    bool peer_finished;
    bool finish_due; /* these two follow the bytes in flight */
    bool reset_due;
    struct buffer flight;
    struct buffer inbox;
    struct sim_event travel;
    struct sim_event notice;
};

struct connection {
    struct list in_network;
    struct sim_network *network;
    char address[ADDRESS_SIZE];
    bool established;
    size_t buffer_size;
    struct end ends[2]; /* the first dialled */
};

static struct end *end_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct end, seam);
}

static struct sim_world *world_of(const struct end *end)
{
    return end->connection->network->world;
}

static bool passes(const struct site *from, const struct site *to)
{
    return from->powered && to->powered && !from->cut_to[to->index];
}

static size_t room_of(const struct end *end)
{
    if (!end->connection->established)
        return 0;
    return excess(end->connection->buffer_size, end->flight.size + end->peer->inbox.size);
}

static unsigned ready_events(const struct end *end)
{
    bool readable = end->broken || end->peer_finished || end->inbox.size > 0;
    bool writable = end->broken || room_of(end) > 0;
    return end->watched & ((readable ? STREAM_READABLE : 0U) | (writable ? STREAM_WRITABLE : 0U));
}

static void notice_soon(struct end *end)
{
    if (end->runtime && ready_events(end) && !sim_event_pending(&end->notice))
        sim_runtime_schedule(end->runtime, &end->notice,
                             sim_world_random(world_of(end), NS_PER_US, 10 * NS_PER_US));
}

static void notice(void *context)
{
    struct end *end = context;
    struct port *port = end->backlog;
    if (port) {
        end->backlog = NULL;
        port->accepted(port->context, &end->seam);
        return;
    }
    struct sim_network *network = end->connection->network;
    network->notified = end;
    if (ready_events(end))
        end->ready(end->context, ready_events(end));
    if (network->notified)
        notice_soon(network->notified);
}

static void travel_soon(struct end *end, uint64_t extra_ns)
{
    bool dialling = !end->connection->established && end->held && !end->broken && !end->vanished;
    if (sim_event_pending(&end->travel) ||
        !(dialling || end->flight.size > 0 || end->finish_due || end->reset_due))
        return;
    struct sim_world *world = world_of(end);
    uint64_t latency_ns = end->connection->network->settings.latency_ns;
    uint64_t most_ns = one_in(world, 200) ? SLOW_DELIVERY_NS : 2 * latency_ns;
    sim_world_schedule(world, &end->travel,
                       extra_ns + sim_world_random(world, latency_ns / 4, most_ns));
}

static void break_end(struct end *end)
{
    end->broken = true;
    end->flight.size = 0;
    if (one_in(world_of(end), 2))
        end->inbox.size = 0;
    notice_soon(end);
}

static struct port *find_port(struct sim_network *network, const char *address)
{
    LIST_EACH (at, &network->listeners) {
        struct port *port = CONTAINER_OF(at, struct port, in_network);
        if (strcmp(port->address, address) == 0)
            return port;
    }
    return NULL;
}

static void shake_hands(struct end *dialler)
{
    struct end *listener = dialler->peer;
    struct port *port = find_port(dialler->connection->network, dialler->connection->address);
    if (!port || !port->site->runtime) {
        break_end(dialler);
        return;
    }
    dialler->connection->established = true;
    listener->held = true;
    listener->backlog = port;
    sim_runtime_schedule(port->site->runtime, &listener->notice, NS_PER_US);
    notice_soon(dialler);
}

/* Usually all of `size`, and now and then a part. */
static size_t some_of(const struct end *end, size_t size)
{
    return size > 1 && one_in(world_of(end), 12) ? sim_world_random(world_of(end), 1, size) : size;
}

static void deliver_bytes(struct end *end)
{
    struct end *peer = end->peer;
    size_t size = some_of(end, end->flight.size);
    if (peer->held && !peer->vanished && !peer->broken) {
        buffer_append(&peer->inbox, slice_of(end->flight.data, size));
    } else {
        peer->reset_due = true;
        travel_soon(peer, 0);
        notice_soon(end);
    }
    buffer_consume(&end->flight, size);
}

static void travel(void *context)
{
    struct end *end = context;
    if (!passes(end->site, end->peer->site))
        return;
    if (!end->connection->established) {
        if (passes(end->peer->site, end->site) && !end->broken && !end->vanished)
            shake_hands(end);
        return;
    }
    if (end->flight.size > 0)
        deliver_bytes(end);
    if (end->flight.size == 0) {
        end->peer->peer_finished |= end->finish_due;
        if (end->reset_due)
            break_end(end->peer);
        end->finish_due = end->reset_due = false;
    }
    notice_soon(end->peer);
    travel_soon(end, 0);
}

/* --- Streams --- */

static void start_stream(struct stream *stream, struct runtime *runtime, stream_ready_fn *ready,
                         void *context)
{
    struct end *end = end_of(stream);
    end->runtime = runtime;
    end->ready = ready;
    end->context = context;
}

static void watch_stream(struct stream *stream, unsigned events)
{
    end_of(stream)->watched = events;
    notice_soon(end_of(stream));
}

static ssize_t read_stream(struct stream *stream, void *to, size_t capacity)
{
    struct end *end = end_of(stream);
    if (end->inbox.size == 0)
        return end->broken || end->peer_finished ? STREAM_ENDED : 0;
    size_t size = some_of(end, min_u64(capacity, end->inbox.size));
    slice_copy(to, slice_of(end->inbox.data, size));
    buffer_consume(&end->inbox, size);
    notice_soon(end->peer);
    return (ssize_t)size;
}

static ssize_t write_stream(struct stream *stream, const struct slice *parts, size_t count)
{
    struct end *end = end_of(stream);
    INVARIANT(count <= 8);
    if (end->broken || !end->site->runtime)
        return STREAM_ENDED;
    size_t offered = 0;
    for (size_t i = 0; i < count; i++)
        offered += parts[i].size;
    size_t size = some_of(end, min_u64(offered, room_of(end)));
    for (size_t i = 0, left = size; left > 0; i++) {
        size_t step = min_u64(left, parts[i].size);
        buffer_append(&end->flight, slice_of(parts[i].data, step));
        left -= step;
    }
    travel_soon(end, 0);
    return (ssize_t)size;
}

static void free_connection(struct connection *connection)
{
    for (size_t i = 0; i < 2; i++) {
        sim_event_cancel(&connection->ends[i].travel);
        buffer_free(&connection->ends[i].flight);
        buffer_free(&connection->ends[i].inbox);
    }
    list_remove(&connection->in_network);
    free(connection);
}

static void close_stream(struct stream *stream)
{
    struct end *end = end_of(stream);
    if (end->connection->network->notified == end)
        end->connection->network->notified = NULL;
    sim_event_cancel(&end->notice);
    end->held = false;
    end->runtime = NULL;
    end->backlog = NULL;
    if (!end->peer->held) {
        free_connection(end->connection);
        return;
    }
    end->inbox.size = 0;
    end->finish_due = !end->vanished && !end->broken;
    travel_soon(end, 0);
    notice_soon(end->peer);
}

static const struct stream_ops stream_ops = {
    .start = start_stream,
    .watch = watch_stream,
    .read = read_stream,
    .write = write_stream,
    .close = close_stream,
};

static struct site *find_site(struct sim_network *network, const char *address)
{
    struct slice name = slice_of(address, strcspn(address, ":"));
    size_t index = 0;
    while (!slice_equal(name, slice_of_text(network->sites[index].name)))
        INVARIANT(++index < network->site_count);
    return &network->sites[index];
}

static struct stream *connect_to(struct network *seam, const char *address)
{
    struct site *site = CONTAINER_OF(seam, struct site, seam);
    struct sim_network *network = site->network;
    struct connection *connection = allocate(sizeof *connection);
    connection->network = network;
    connection->buffer_size = network->settings.buffer_size;
    snprintf(connection->address, sizeof connection->address, "%s", address);
    list_append(&network->connections, &connection->in_network);
    for (size_t i = 0; i < 2; i++) {
        struct end *end = &connection->ends[i];
        *end = (struct end){
            .seam = {&stream_ops},
            .connection = connection,
            .peer = &connection->ends[1 - i],
            .site = i == 0 ? site : find_site(network, address),
            .held = i == 0,
            .broken = !site->runtime,
            .travel = {.run = travel, .context = end},
            .notice = {.run = notice, .context = end},
        };
    }
    travel_soon(&connection->ends[0], network->settings.latency_ns);
    return &connection->ends[0].seam;
}

static void close_port(struct listener *seam)
{
    struct port *port = CONTAINER_OF(seam, struct port, seam);
    LIST_EACH (at, &port->site->network->connections) {
        struct end *end = &CONTAINER_OF(at, struct connection, in_network)->ends[1];
        if (end->backlog == port)
            close_stream(&end->seam);
    }
    list_remove(&port->in_network);
    free(port);
}

static struct listener *listen_on(struct network *seam, const char *address,
                                  stream_accepted_fn *accepted, void *context, struct error *error)
{
    struct site *site = CONTAINER_OF(seam, struct site, seam);
    if (find_port(site->network, address)) {
        error_format(error, ERROR_BUSY, "%s is in use", address);
        return NULL;
    }
    struct port *port = allocate(sizeof *port);
    *port =
        (struct port){.seam = {close_port}, .site = site, .accepted = accepted, .context = context};
    snprintf(port->address, sizeof port->address, "%s", address);
    list_append(&site->network->listeners, &port->in_network);
    return &port->seam;
}

/* --- Sites and faults --- */

struct sim_network *sim_network_new(struct sim_world *world, struct network_settings settings)
{
    struct sim_network *network = allocate(sizeof *network);
    network->world = world;
    network->settings = settings;
    list_init(&network->listeners);
    list_init(&network->connections);
    return network;
}

void sim_network_free(struct sim_network *network)
{
    INVARIANT(list_empty(&network->listeners) && list_empty(&network->connections));
    free(network);
}

struct site *site_new(struct sim_network *network, const char *name)
{
    INVARIANT(network->site_count < SITES_MAX);
    struct site *site = &network->sites[network->site_count];
    *site = (struct site){
        .seam = {listen_on, connect_to},
        .network = network,
        .index = network->site_count++,
        .powered = true,
    };
    snprintf(site->name, sizeof site->name, "%s", name);
    return site;
}

/* Visits both ends of each connection between the sites; `b` may be NULL for any. */
static void each_end(struct site *a, struct site *b, void (*visit)(struct end *, struct site *))
{
    LIST_EACH (at, &a->network->connections) {
        struct end *ends = CONTAINER_OF(at, struct connection, in_network)->ends;
        if ((ends[0].site == a && (!b || ends[1].site == b)) ||
            (ends[1].site == a && (!b || ends[0].site == b))) {
            visit(&ends[0], a);
            visit(&ends[1], a);
        }
    }
}

static void retransmit(struct end *end, struct site *site)
{
    travel_soon(end, any_scale(site->network->world, NS_PER_MS, RETRANSMISSION_NS));
}

static void vanish(struct end *end, struct site *site)
{
    if (end->site != site || !(end->held || end->connection->established))
        return;
    end->vanished = true;
    end->finish_due = end->reset_due = false;
    end->flight.size = 0;
}

static void reset(struct end *end, struct site *site)
{
    (void)site;
    if (end->held)
        break_end(end);
}

struct network *site_start(struct site *site, struct runtime *runtime)
{
    site->runtime = runtime;
    if (!site->powered)
        each_end(site, NULL, retransmit);
    site->powered = true;
    return &site->seam;
}

void site_halt(struct site *site)
{
    site->runtime = NULL;
}

void site_cut_power(struct site *site)
{
    site_halt(site);
    site->powered = false;
    each_end(site, NULL, vanish);
}

void site_set_cut(struct site *from, struct site *to, bool cut)
{
    if (from->cut_to[to->index] && !cut)
        each_end(from, to, retransmit);
    from->cut_to[to->index] = cut;
}

bool site_has_cut(const struct site *site)
{
    for (size_t i = 0; i < site->network->site_count; i++)
        if (site->cut_to[i] || site->network->sites[i].cut_to[site->index])
            return true;
    return false;
}

void site_reset_streams(struct site *a, struct site *b)
{
    each_end(a, b, reset);
}

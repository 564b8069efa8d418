#include "node/chain/peers.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"

#define COMPLAINT_INTERVAL_NS (10000 * NS_PER_MS)

/* A slot is free when it has no link and no position. Until a caller's hello comes, its member's ID
 * is 0. */
struct peers {
    struct peers_config config;
    bool listening;
    struct peer slots[PEERS_MAX];
    size_t slots_used;
    struct peer *members[MEMBERS_MAX];
    struct buffer encoded;
    uint64_t complained_ns;
};

static uint64_t now_ns(const struct peers *peers)
{
    return runtime_now_ns(peers->config.runtime);
}

static bool is_isolated(const struct peers *peers)
{
    return now_ns(peers) < peers->config.standing->isolation_end_ns;
}

static bool is_free(const struct peer *peer)
{
    return !peer->link && peer->position < 0;
}

static struct peer *take_slot(struct peers *peers)
{
    size_t slot = 0;
    while (slot < peers->slots_used && !is_free(&peers->slots[slot]))
        slot++;
    if (slot == PEERS_MAX)
        return NULL;
    peers->slots_used = max_u64(peers->slots_used, slot + 1);
    peers->slots[slot] = (struct peer){.slot = slot, .position = -1, .heard_ns = now_ns(peers)};
    return &peers->slots[slot];
}

static struct peer *find_process(struct peers *peers, const struct member *process)
{
    for (size_t i = 0; i < peers->slots_used; i++)
        if (!is_free(&peers->slots[i]) && member_is(&peers->slots[i].member, process))
            return &peers->slots[i];
    return NULL;
}

static void attach_link(struct peers *peers, struct peer *peer, struct link *link, bool dialed)
{
    link->owner = peer;
    peer->link = link;
    peer->dialed = dialed;
    peer->link_ns = now_ns(peers);
}

static void close_link(struct peers *peers, struct peer *peer)
{
    if (!peer->link)
        return;
    if (peer->linked)
        peers->config.events->unlinked(peers->config.context, peer);
    link_close(peer->link);
    peer->link = NULL;
    peer->greeted = peer->linked = false;
    peer->view_id = 0;
    peer->status.heartbeat.deaf_ms = 0;
}

void peers_drop_link(struct peers *peers, struct peer *peer, const char *reason)
{
    if (peer->linked)
        runtime_log(peers->config.runtime, SEVERITY_WARNING, "link-down", "lost the link to %s: %s",
                    peer->member.name, reason);
    close_link(peers, peer);
}

void peers_send(struct peers *peers, struct peer *peer, struct message *message,
                const struct log_span *span)
{
    message->cluster_id = peers->config.place->view.cluster_id;
    message->view_id = peers->config.place->view.id;
    message_encode(message, &peers->encoded);
    link_send(peer->link, buffer_slice(&peers->encoded), span);
}

/* --- Greetings --- */

static void greet(struct peers *peers, struct peer *peer)
{
    struct hello hello = {
        .protocol = CHAIN_PROTOCOL,
        .member = peers->config.place->self,
        .pid = peers->config.pid,
        .ring_size = peers->config.ring.size,
    };
    peers_send(peers, peer, &(struct message){.type = MESSAGE_HELLO, .hello = &hello}, NULL);
    peer->greeted = true;
    peer->link_ns = now_ns(peers);
}

static const char *find_objection(const struct peers *peers, const struct message *message)
{
    if (message->hello->protocol != CHAIN_PROTOCOL)
        return "it speaks another version of the chain protocol";
    if (message->cluster_id != peers->config.place->view.cluster_id)
        return "it belongs to another cluster";
    if (message->hello->ring_size != peers->config.ring.size)
        return "its log ring is of another size";
    if (message->hello->member.id == peers->config.place->self.id)
        return "it has this node's own ID";
    return NULL;
}

static void complain(struct peers *peers, const char *objection)
{
    if (peers->complained_ns && now_ns(peers) - peers->complained_ns < COMPLAINT_INTERVAL_NS)
        return;
    peers->complained_ns = now_ns(peers);
    runtime_log(peers->config.runtime, SEVERITY_WARNING, "peer-refused", "refused a peer: %s",
                objection);
}

/* Gives a caller's link to the slot of the node that it turned out to be. If both have dialed, both
 * keep the link that the lower ID made. */
static struct peer *identify_caller(struct peers *peers, struct peer *caller,
                                    const struct member *process)
{
    struct peer *known = find_process(peers, process);
    if (!known) {
        caller->member = *process;
        return caller;
    }
    if (known->dialed && known->greeted && peers->config.place->self.id < process->id)
        return NULL;
    close_link(peers, known);
    attach_link(peers, known, caller->link, false);
    caller->link = NULL;
    return known;
}

static void on_hello(struct peers *peers, struct peer *sender, const struct message *message)
{
    const struct member *process = &message->hello->member;
    const char *objection = find_objection(peers, message);
    struct peer *peer = NULL;
    if (objection)
        complain(peers, objection);
    else if (!sender->dialed)
        peer = identify_caller(peers, sender, process);
    else if (member_is(&sender->member, process))
        peer = sender;
    if (!peer) {
        close_link(peers, sender);
        return;
    }
    if (!peer->greeted)
        greet(peers, peer);
    peer->pid = message->hello->pid;
    peer->linked = true;
    runtime_log(peers->config.runtime, SEVERITY_INFO, "link-up", "linked to %s over %s",
                peer->member.name, peer->link->ops->name);
    peers->config.events->linked(peers->config.context, peer);
}

/* --- The transport's events --- */

static void on_opened(void *context, struct link *link)
{
    struct peers *peers = context;
    if (link->owner) {
        greet(peers, link->owner);
        return;
    }
    bool takes_calls = peers->config.place->view.id && !is_isolated(peers);
    struct peer *caller = takes_calls ? take_slot(peers) : NULL;
    if (caller)
        attach_link(peers, caller, link, false);
    else
        link_close(link);
}

static void deliver(struct peers *peers, struct peer *peer, const struct message *message)
{
    uint64_t view_id = peers->config.place->view.id;
    peer->heard_ns = now_ns(peers);
    if (message->type == MESSAGE_BUSY)
        peer->status.heartbeat.deaf_ms = 0;
    /* Rule: a message of an older view is rejected. It shows only that its sender lives. */
    if (message->type == MESSAGE_BUSY || message->view_id < view_id)
        return;
    if (message->type == MESSAGE_STATUS) {
        peer->view_id = message->view_id;
        peer->status = *message->status;
        peer->progress = message->progress;
        peers->config.events->status(peers->config.context, peer);
    } else if (message->view_id == view_id && peer->view_id == view_id) {
        if (message->type == MESSAGE_PROGRESS)
            peer->progress = message->progress;
        peers->config.events->data(peers->config.context, peer, message);
    }
}

static void on_message(void *context, struct link *link, struct slice bytes)
{
    struct peers *peers = context;
    struct peer *peer = link->owner;
    struct status status;
    struct hello hello;
    struct message message = {.status = &status, .hello = &hello};
    if (!message_decode(bytes, &message) || (message.type == MESSAGE_HELLO) == peer->linked)
        peers_drop_link(peers, peer, "it sent a malformed message");
    else if (message.type == MESSAGE_HELLO)
        on_hello(peers, peer, &message);
    else if (message.cluster_id != peers->config.place->view.cluster_id)
        peers_drop_link(peers, peer, "it sent a message of another cluster");
    else
        deliver(peers, peer, &message);
}

static void on_drained(void *context, struct link *link)
{
    struct peers *peers = context;
    (void)link;
    peers->config.events->drained(peers->config.context);
}

static void on_ended(void *context, struct link *link, const char *reason)
{
    peers_drop_link(context, link->owner, reason);
}

struct peers *peers_start(const struct peers_config *config, struct error *error)
{
    static const struct transport_events events = {on_opened, on_message, on_drained, on_ended};
    struct peers *peers = allocate(sizeof *peers);
    peers->config = *config;
    struct transport *transport = config->transport;
    peers->listening = transport != NULL;
    if (!transport ||
        transport->start(transport, config->listen_address, config->ring, &events, peers, error))
        return peers;
    free(peers);
    return NULL;
}

void peers_free(struct peers *peers)
{
    if (!peers)
        return;
    for (size_t i = 0; i < peers->slots_used; i++)
        if (peers->slots[i].link)
            link_close(peers->slots[i].link);
    if (peers->listening)
        peers->config.transport->stop(peers->config.transport);
    buffer_free(&peers->encoded);
    free(peers);
}

/* --- Keeping the mesh --- */

/* A node outside the view calls the members; between members, the lower ID calls. */
static void dial_members(struct peers *peers)
{
    const struct place *place = peers->config.place;
    struct transport *transport = peers->config.transport;
    if (is_isolated(peers))
        return;
    for (size_t i = 0; i < place->view.member_count; i++) {
        struct peer *peer = peers->members[i];
        if (peer && !peer->link && (place->position < 0 || place->self.id < peer->member.id))
            attach_link(peers, peer, transport->connect(transport, peer->member.chain_address),
                        true);
    }
}

/* Callers that are not members give way, since there are fewer members than slots. */
static struct peer *take_slot_for_member(struct peers *peers)
{
    struct peer *peer = take_slot(peers);
    for (size_t i = 0; !peer; i++) {
        INVARIANT(i < PEERS_MAX);
        if (peers->slots[i].position < 0) {
            close_link(peers, &peers->slots[i]);
            peer = take_slot(peers);
        }
    }
    return peer;
}

void peers_adopt_view(struct peers *peers)
{
    const struct place *place = peers->config.place;
    memset(peers->members, 0, sizeof peers->members);
    for (size_t i = 0; i < peers->slots_used; i++) {
        struct peer *peer = &peers->slots[i];
        if (is_free(peer))
            continue;
        peer->position = view_position_of_process(&place->view, &peer->member);
        if (peer->position >= 0)
            peers->members[peer->position] = peer;
    }
    for (size_t i = 0; i < place->view.member_count; i++) {
        if (peers->members[i] || place->view.members[i].id == place->self.id)
            continue;
        struct peer *peer = peers->members[i] = take_slot_for_member(peers);
        peer->member = place->view.members[i];
        peer->position = (int)i;
    }
    dial_members(peers);
}

void peers_tick(struct peers *peers, uint64_t lost_ns)
{
    /* A link that a partition has stalled can take far longer to wake than a new one. */
    uint64_t patience_ns = 2 * peers->config.failure_timeout_ms * NS_PER_MS;
    uint64_t time_ns = now_ns(peers);
    for (size_t i = 0; i < peers->slots_used; i++) {
        struct peer *peer = &peers->slots[i];
        peer->heard_ns = min_u64(peer->heard_ns + lost_ns, time_ns);
        /* The transport ends a dial that takes too long. */
        bool dialing = peer->dialed && !peer->greeted;
        if (is_isolated(peers))
            peers_drop_link(peers, peer, "CHAIN ISOLATE has cut this node off");
        else if (peer->link && !dialing &&
                 time_ns - max_u64(peer->heard_ns, peer->link_ns) > patience_ns)
            peers_drop_link(peers, peer, "it is silent");
    }
    dial_members(peers);
}

/* --- Queries --- */

struct peer *peers_member(const struct peers *peers, int position)
{
    return position >= 0 && position < MEMBERS_MAX ? peers->members[position] : NULL;
}

struct peer *peers_next_linked(struct peers *peers, const struct peer *previous)
{
    for (size_t i = previous ? previous->slot + 1 : 0; i < peers->slots_used; i++)
        if (peers->slots[i].linked)
            return &peers->slots[i];
    return NULL;
}

bool peers_in_view(const struct peers *peers, const struct peer *peer)
{
    return peer && peer->linked && peer->view_id == peers->config.place->view.id;
}

uint32_t peers_deaf_ms(const struct peers *peers, const struct peer *peer)
{
    return (uint32_t)min_u64((now_ns(peers) - peer->heard_ns) / NS_PER_MS, UINT32_MAX);
}

uint32_t peers_silence_ms(const struct peers *peers, const struct peer *peer)
{
    return (uint32_t)max_u64(peers_deaf_ms(peers, peer), peer->status.heartbeat.deaf_ms);
}

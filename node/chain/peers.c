#include "node/chain/peers.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"

#define COMPLAINT_INTERVAL_NS (10000 * NS_PER_MS)
#define SECRETS_DIFFER "its chain_secret is not this node's; give every node the same"

/* A slot is free when it has no link and no position. A caller gets one only with a good hello, and
 * waits for that among the unproven. */
struct peers {
    struct peers_config config;
    bool listening;
    struct peer slots[PEERS_MAX];
    size_t slots_used;
    struct peer unproven[UNPROVEN_CALLERS_MAX];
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
    peer->greeting = (struct greeting){0};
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

static void challenge(struct peers *peers, struct peer *peer)
{
    greeting_begin(&peer->greeting, peers->config.runtime, peers->config.place->view.cluster_id,
                   peer->dialed);
    peers_send(peers, peer,
               &(struct message){.type = MESSAGE_CHALLENGE, .challenge = peer->greeting.own}, NULL);
    peer->link_ns = now_ns(peers);
}

static void greet(struct peers *peers, struct peer *peer)
{
    struct hello hello = {
        .member = peers->config.place->self,
        .pid = peers->config.pid,
        .ring_size = peers->config.ring.size,
        .addressee_id = peer->member.id,
    };
    greeting_sign(&peer->greeting, peers->config.secret, &hello);
    peers_send(peers, peer, &(struct message){.type = MESSAGE_HELLO, .hello = &hello}, NULL);
    peer->greeted = true;
    peer->link_ns = now_ns(peers);
}

static void complain(struct peers *peers, const struct peer *peer, const char *objection)
{
    if (peers->complained_ns && now_ns(peers) - peers->complained_ns < COMPLAINT_INTERVAL_NS)
        return;
    peers->complained_ns = now_ns(peers);
    runtime_log(peers->config.runtime, SEVERITY_WARNING, "peer-refused", "no link with %s: %s",
                peer->dialed ? peer->member.name : "a caller", objection);
}

static void refuse(struct peers *peers, struct peer *peer, const char *objection)
{
    complain(peers, peer, objection);
    close_link(peers, peer);
}

static void on_challenge(struct peers *peers, struct peer *peer, const struct message *message)
{
    greeting_take_challenge(&peer->greeting, &message->challenge);
    if (message->challenge.protocol != CHAIN_PROTOCOL)
        refuse(peers, peer, "it speaks another version of the chain protocol");
    else if (message->cluster_id != peers->config.place->view.cluster_id)
        refuse(peers, peer, "it belongs to another cluster");
    else if (peer->dialed)
        greet(peers, peer);
}

/* A caller is told, and left to close the link, since a close here could lose the word. With its
 * greeting forgotten, anything more that it sends is out of turn. */
static void refuse_proof(struct peers *peers, struct peer *peer)
{
    complain(peers, peer, SECRETS_DIFFER);
    peer->greeting = (struct greeting){0};
    if (peer->dialed)
        close_link(peers, peer);
    else
        peers_send(peers, peer, &(struct message){.type = MESSAGE_REFUSAL}, NULL);
}

/* Gives a caller's link to a slot of the node that it has proved to be. If both have dialed, both
 * keep the link that the lower ID made. */
static struct peer *admit_caller(struct peers *peers, struct peer *caller,
                                 const struct member *process)
{
    struct peer *peer = find_process(peers, process);
    if (peer && peer->dialed && peer->greeted && peers->config.place->self.id < process->id)
        return NULL;
    if (!peer) {
        peer = take_slot(peers);
        if (!peer)
            return NULL;
        peer->member = *process;
    }
    close_link(peers, peer);
    attach_link(peers, peer, caller->link, false);
    peer->greeting = caller->greeting;
    caller->link = NULL;
    return peer;
}

/* NULL if the link is not to be kept. A node that was wiped or restarted has its old address, so a
 * hello for another, or from another, is no cause for complaint. */
static struct peer *accept_hello(struct peers *peers, struct peer *sender,
                                 const struct hello *hello)
{
    uint64_t own_id = peers->config.place->self.id;
    if (hello->addressee_id != own_id)
        return NULL;
    if (hello->ring_size != peers->config.ring.size)
        complain(peers, sender, "its log ring is of another size");
    else if (hello->member.id == own_id)
        complain(peers, sender, "it has this node's own ID");
    else if (!sender->dialed)
        return admit_caller(peers, sender, &hello->member);
    else if (member_is(&sender->member, &hello->member))
        return sender;
    return NULL;
}

static void on_hello(struct peers *peers, struct peer *sender, const struct hello *hello)
{
    if (!greeting_verify(&sender->greeting, peers->config.secret, hello)) {
        refuse_proof(peers, sender);
        return;
    }
    struct peer *peer = accept_hello(peers, sender, hello);
    if (!peer) {
        close_link(peers, sender);
        return;
    }
    if (!peer->greeted)
        greet(peers, peer);
    peer->pid = hello->pid;
    peer->linked = true;
    runtime_log(peers->config.runtime, SEVERITY_INFO, "link-up", "linked to %s over %s",
                peer->member.name, peer->link->ops->name);
    peers->config.events->linked(peers->config.context, peer);
}

static bool is_in_turn(const struct peer *peer, enum message_type type)
{
    switch (type) {
    case MESSAGE_CHALLENGE:
        return peer->greeting.has_begun && !peer->greeting.is_challenged;
    case MESSAGE_HELLO:
        return peer->greeting.is_challenged && !peer->linked;
    case MESSAGE_REFUSAL:
        return peer->greeted && !peer->linked;
    default:
        return peer->linked;
    }
}

/* --- The transport's events --- */

/* The oldest gives way, so that idle callers cannot lock peers out. */
static struct peer *make_room_for_caller(struct peers *peers)
{
    struct peer *room = peers->unproven;
    for (size_t i = 1; i < UNPROVEN_CALLERS_MAX && room->link; i++)
        if (!peers->unproven[i].link || peers->unproven[i].link_ns < room->link_ns)
            room = &peers->unproven[i];
    close_link(peers, room);
    return room;
}

static void on_opened(void *context, struct link *link)
{
    struct peers *peers = context;
    if (!link->owner && peers->config.place->view.id && !is_isolated(peers))
        attach_link(peers, make_room_for_caller(peers), link, false);
    if (link->owner)
        challenge(peers, link->owner);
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
    if (!message_decode(bytes, &message) || !is_in_turn(peer, message.type))
        peers_drop_link(peers, peer, "it sent a malformed message");
    else if (message.type == MESSAGE_CHALLENGE)
        on_challenge(peers, peer, &message);
    else if (message.type == MESSAGE_HELLO)
        on_hello(peers, peer, &hello);
    else if (message.type == MESSAGE_REFUSAL)
        refuse(peers, peer, SECRETS_DIFFER);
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
    for (size_t i = 0; i < UNPROVEN_CALLERS_MAX; i++)
        close_link(peers, &peers->unproven[i]);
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
        bool dialing = peer->dialed && !peer->greeting.has_begun;
        if (is_isolated(peers))
            peers_drop_link(peers, peer, "CHAIN ISOLATE has cut this node off");
        else if (peer->link && !dialing &&
                 time_ns - max_u64(peer->heard_ns, peer->link_ns) > patience_ns)
            peers_drop_link(peers, peer, "it is silent");
    }
    for (size_t i = 0; i < UNPROVEN_CALLERS_MAX; i++)
        if (is_isolated(peers) || time_ns - peers->unproven[i].link_ns > patience_ns)
            close_link(peers, &peers->unproven[i]);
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

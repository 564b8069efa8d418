#include "client/cli/picture.h"

#include <inttypes.h>
#include <stdlib.h>

#include "client/cli/output.h"
#include "client/cli/request.h"
#include "client/cli/summary.h"
#include "client/lib/sockets.h"
#include "client/lib/status.h"
#include "common/base/memory.h"
#include "common/tls/context.h"

#define STRAGGLERS_SHARE 10

_Static_assert(PICTURE_NODES_MAX <= SOCKET_WAITS_MAX, "every node can be waited for at once");

struct inquiry {
    char address[ADDRESS_SIZE];
    struct node_request request; /* open while the answer is awaited */
    bool answered;
    struct error error;
    struct chain_summary summary;
};

struct poll {
    size_t count;
    struct inquiry inquiries[PICTURE_NODES_MAX];
};

static void inquire(struct poll *poll, const char *address)
{
    for (size_t i = 0; i < poll->count; i++) {
        if (strcmp(poll->inquiries[i].address, address) == 0)
            return;
    }
    if (poll->count == PICTURE_NODES_MAX || !*address)
        return;
    struct inquiry *inquiry = &poll->inquiries[poll->count++];
    snprintf(inquiry->address, sizeof inquiry->address, "%s", address);
    error_format(&inquiry->error, ERROR_IO, "no answer in time");
    if (!request_send(&inquiry->request, address, (const char *[]){"CHAIN", "STATUS", NULL},
                      &inquiry->error))
        request_close(&inquiry->request);
}

static void hear(struct poll *poll, struct inquiry *inquiry)
{
    struct reply reply;
    enum channel_event event = channel_poll(&inquiry->request.channel, &reply, &inquiry->error);
    if (event == CHANNEL_WAITING)
        return;
    if (event == CHANNEL_REPLY) {
        inquiry->answered =
            reply.type == REPLY_BULK && summary_from_json(reply.text, &inquiry->summary);
        if (reply.type != REPLY_ERROR)
            error_format(&inquiry->error, ERROR_IO, "it is not a Catena node");
        else if (reply_is_error(&reply, TLS_ONLY_ERROR))
            error_format(&inquiry->error, ERROR_INCOMPATIBLE,
                         "this port takes only TLS; give --tls-ca-file");
        else if (!client_needs_password(&reply, &inquiry->error))
            error_format(&inquiry->error, ERROR_IO, "it replied %.*s",
                         (int)min_u64(reply.text.size, 200), (const char *)reply.text.data);
    }
    request_close(&inquiry->request);
    const struct chain_summary *summary = &inquiry->summary;
    for (size_t i = 0; inquiry->answered && i < summary->member_count; i++)
        inquire(poll, summary->members[i].member.client_address);
    for (size_t i = 0; inquiry->answered && i < summary->joiner_count; i++)
        inquire(poll, summary->joiners[i].member.client_address);
}

static void hear_all(struct poll *poll, uint64_t timeout_ms)
{
    struct client_io io = client_sockets();
    uint64_t deadline_ns = io.now_ns(&io) + timeout_ms * NS_PER_MS;
    for (;;) {
        struct socket_wait waits[PICTURE_NODES_MAX];
        size_t wait_count = 0;
        for (size_t i = 0; i < poll->count; i++) {
            struct inquiry *inquiry = &poll->inquiries[i];
            if (inquiry->request.channel.socket)
                hear(poll, inquiry);
            if (inquiry->request.channel.socket)
                waits[wait_count++] = channel_wait(&inquiry->request.channel);
            if (inquiry->answered)
                deadline_ns = min_u64(deadline_ns,
                                      io.now_ns(&io) + timeout_ms * NS_PER_MS / STRAGGLERS_SHARE);
        }
        if (wait_count == 0 || io.now_ns(&io) >= deadline_ns)
            break;
        io.wait(&io, waits, wait_count, deadline_ns);
    }
    for (size_t i = 0; i < poll->count; i++)
        request_close(&poll->inquiries[i].request);
}

/* Within one view, the head knows most, and a member more than an outsider. */
static size_t authority(const struct chain_summary *summary)
{
    size_t position = 0;
    while (position < summary->member_count &&
           summary->members[position].member.id != summary->self.member.id)
        position++;
    size_t nearness = position < summary->member_count ? MEMBERS_MAX - position : 0;
    return summary->active * (MEMBERS_MAX + 1) + nearness;
}

/* The first node to name a cluster says which is meant: a stale address may lead to another. */
static const struct chain_summary *choose_newest(const struct poll *poll)
{
    const struct chain_summary *best = NULL;
    for (size_t i = 0; i < poll->count; i++) {
        const struct chain_summary *summary = &poll->inquiries[i].summary;
        if (!poll->inquiries[i].answered ||
            (best && best->cluster_id && summary->cluster_id != best->cluster_id))
            continue;
        if (!best || summary->view_id > best->view_id ||
            (summary->view_id == best->view_id && authority(summary) > authority(best)))
            best = summary;
    }
    return best;
}

static struct picture_node *find_by_id(struct picture *picture, uint64_t id)
{
    for (size_t i = 0; i < picture->node_count; i++) {
        if (picture->nodes[i].facts.member.id == id)
            return &picture->nodes[i];
    }
    return NULL;
}

static struct picture_node *add_node(struct picture *picture, const struct node_summary *facts,
                                     enum role role)
{
    struct picture_node *node = find_by_id(picture, facts->member.id);
    if (node || picture->node_count == PICTURE_NODES_MAX)
        return node;
    node = &picture->nodes[picture->node_count++];
    *node = (struct picture_node){.role = role, .facts = *facts};
    memcpy(node->reached_at, facts->member.client_address, ADDRESS_SIZE);
    return node;
}

static void add_own_word(struct picture *picture, const struct inquiry *inquiry)
{
    const struct chain_summary *summary = &inquiry->summary;
    struct picture_node *node = add_node(picture, &summary->self, ROLE_OUTSIDE);
    if (!node || node->answered)
        return;
    struct node_summary hearsay = node->facts;
    node->facts = summary->self;
    node->facts.copied_bytes = hearsay.copied_bytes;
    node->facts.copy_size = hearsay.copy_size;
    node->answered = true;
    node->serving =
        node->role <= ROLE_TAIL && summary->active && summary->view_id == picture->view_id;
    memcpy(node->reached_at, inquiry->address, ADDRESS_SIZE);
    bool is_foreign = summary->cluster_id && summary->cluster_id != picture->cluster_id;
    snprintf(node->condition, sizeof node->condition, "%s",
             is_foreign ? "it belongs to another cluster" : summary->condition);
}

static void paint(const struct poll *poll, const struct chain_summary *newest,
                  struct picture *picture)
{
    *picture = (struct picture){.cluster_id = newest->cluster_id,
                                .view_id = newest->view_id,
                                .active = newest->active,
                                .writable = newest->writable,
                                .min_replicas = newest->min_replicas};
    memcpy(picture->condition, newest->condition, sizeof picture->condition);
    for (size_t i = 0; i < newest->member_count; i++)
        add_node(picture, &newest->members[i],
                 i == 0                         ? ROLE_HEAD
                 : i + 1 < newest->member_count ? ROLE_MIDDLE
                                                : ROLE_TAIL);
    picture->member_count = picture->node_count;
    for (size_t i = 0; i < poll->count; i++) {
        const struct chain_summary *summary = &poll->inquiries[i].summary;
        bool is_current = poll->inquiries[i].answered && summary->view_id == newest->view_id &&
                          summary->cluster_id == newest->cluster_id;
        for (size_t j = 0; is_current && j < summary->joiner_count; j++)
            add_node(picture, &summary->joiners[j], ROLE_JOINING);
    }
    for (size_t i = 0; i < poll->count; i++) {
        if (poll->inquiries[i].answered)
            add_own_word(picture, &poll->inquiries[i]);
    }
    /* A commit needs every member, and the view goes on naming one for a while after it dies. */
    for (size_t i = 0; i < picture->member_count && picture->writable; i++) {
        if (picture->nodes[i].serving)
            continue;
        picture->writable = false;
        snprintf(picture->condition, sizeof picture->condition, "%s %s",
                 newest->members[i].member.name,
                 picture->nodes[i].answered ? "has not taken up this view" : "does not answer");
    }
}

static void explain_silence(const struct poll *poll, struct error *error)
{
    for (const struct inquiry *at = poll->inquiries; at < poll->inquiries + poll->count; at++) {
        if (at->error.kind == ERROR_DENIED) {
            error_format(error, ERROR_DENIED, "%s: %s", at->address, at->error.text);
            request_fail_denied(error);
            return;
        }
        if (at->error.kind == ERROR_INCOMPATIBLE) {
            error_format(error, ERROR_INCOMPATIBLE, "%s: %s", at->address, at->error.text);
            return;
        }
    }
    error_format(error, ERROR_IO, "no node answers (%s: %s); check that the cluster is running",
                 poll->inquiries[0].address, poll->inquiries[0].error.text);
}

bool picture_take(const char *addresses, uint64_t timeout_ms, struct picture *picture,
                  struct error *error)
{
    struct poll *poll = allocate(sizeof *poll);
    for (size_t size; *(addresses += strspn(addresses, ", ")); addresses += size) {
        char address[ADDRESS_SIZE];
        size = strcspn(addresses, ", ");
        snprintf(address, sizeof address, "%.*s", (int)size, addresses);
        inquire(poll, address);
    }
    hear_all(poll, timeout_ms);
    const struct chain_summary *newest = choose_newest(poll);
    bool found = newest != NULL;
    if (found)
        paint(poll, newest, picture);
    else
        explain_silence(poll, error);
    free(poll);
    return found;
}

void picture_addresses(const struct picture *picture, struct buffer *out)
{
    for (size_t i = 0; i < picture->node_count; i++)
        buffer_format(out, ",%s", picture->nodes[i].reached_at);
}

bool picture_retake(struct picture *picture, struct error *error)
{
    struct buffer addresses = {0};
    picture_addresses(picture, &addresses);
    bool taken = picture_take(addresses.size ? (char *)addresses.data : "", PICTURE_TIMEOUT_MS,
                              picture, error);
    buffer_free(&addresses);
    return taken;
}

const struct picture_node *picture_find(const struct picture *picture, const char *name)
{
    for (size_t i = 0; i < picture->node_count; i++) {
        if (strcmp(picture->nodes[i].facts.member.name, name) == 0)
            return &picture->nodes[i];
    }
    return NULL;
}

bool picture_is_settled(const struct picture *picture)
{
    for (size_t i = 0; i < picture->member_count; i++) {
        if (!picture->nodes[i].serving)
            return false;
    }
    return picture->active && picture->member_count > 0;
}

const char *role_name(enum role role)
{
    static const char *const names[] = {[ROLE_HEAD] = "head",
                                        [ROLE_MIDDLE] = "middle",
                                        [ROLE_TAIL] = "tail",
                                        [ROLE_JOINING] = "joining",
                                        [ROLE_OUTSIDE] = "outside"};
    return names[role];
}

void picture_describe_chain(const struct picture *picture, struct buffer *out)
{
    buffer_format(out, "%s", picture->member_count ? "" : "no members");
    for (size_t i = 0; i < picture->member_count; i++)
        buffer_format(out, "%s%s", i ? " > " : "", picture->nodes[i].facts.member.name);
}

void picture_describe_node(const struct picture *picture, const struct picture_node *node,
                           struct buffer *out)
{
    const struct node_summary *facts = &node->facts;
    char part[SIZE_TEXT_SIZE];
    char whole[SIZE_TEXT_SIZE];
    if (!node->answered)
        buffer_format(out, "does not answer");
    else if (node->role != ROLE_JOINING)
        buffer_format(out, "%s", node->condition);
    else if (facts->copied_bytes < facts->copy_size)
        buffer_format(out, "copying: %s of %s (%" PRIu64 "%%)",
                      output_size(facts->copied_bytes, part), output_size(facts->copy_size, whole),
                      facts->copied_bytes * 100 / facts->copy_size);
    else
        buffer_format(
            out, "catching up: %s behind",
            output_size(excess(picture->nodes[0].facts.applied_lsn, facts->applied_lsn), part));
}

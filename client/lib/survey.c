#include "client/lib/survey.h"

#include <inttypes.h>

#include "client/lib/backoff.h"
#include "client/lib/status.h"

/* A view that no node has repeated for this long yields to a lower one, as after a restore. */
#define VIEW_MEMORY_NS (1000 * NS_PER_MS)

void survey_init(struct survey *survey, struct client_io *io, const struct client_options *options)
{
    survey->io = io;
    survey->password = options->password;
    survey->cluster_id = options->cluster_id;
    survey->node_count = survey->seed_count = options->seed_count;
    for (size_t i = 0; i < options->seed_count; i++)
        survey->nodes[i].address = options->seeds[i];
}

static struct surveyed_node *find_node(struct survey *survey, const struct endpoint *address)
{
    for (size_t i = 0; i < survey->node_count; i++)
        if (endpoint_equal(&survey->nodes[i].address, address))
            return &survey->nodes[i];
    return NULL;
}

/* When there is no free place, takes that of a former member. */
static struct surveyed_node *add_node(struct survey *survey, const struct endpoint *address,
                                      const struct surveyed_node *answering)
{
    struct surveyed_node *node = &survey->nodes[survey->seed_count];
    if (survey->node_count < SURVEY_NODES_MAX)
        node = &survey->nodes[survey->node_count++];
    while (node->rank || node == answering)
        node++;
    channel_close(&node->channel);
    *node = (struct surveyed_node){.address = *address};
    return node;
}

static bool next_address(struct reply *list, struct endpoint *address)
{
    struct reply element;
    return reply_next_of(list, REPLY_BULK, &element) && endpoint_parse(address, element.text);
}

static void adopt_members(struct survey *survey, struct reply list,
                          const struct surveyed_node *answering)
{
    for (size_t i = 0; i < survey->node_count; i++)
        survey->nodes[i].rank = 0;
    survey->member_count = 0;
    struct endpoint address;
    while (survey->member_count < SURVEY_MEMBERS_MAX && next_address(&list, &address)) {
        struct surveyed_node *node = find_node(survey, &address);
        if (!node)
            node = add_node(survey, &address, answering);
        if (!node->rank)
            node->rank = ++survey->member_count;
    }
}

bool survey_read_answer(struct reply reply, struct survey_answer *answer)
{
    struct reply view, active, cluster;
    if (!reply_next_of(&reply, REPLY_INTEGER, &view) || !reply_next(&reply, &active) ||
        !reply_next_of(&reply, REPLY_ARRAY, &answer->addresses) ||
        !reply_next_of(&reply, REPLY_INTEGER, &cluster))
        return false;
    answer->view = (uint64_t)view.integer;
    answer->cluster_id = (uint64_t)cluster.integer;
    return true;
}

/* A node that has no cluster yet might join any. */
bool survey_admit(struct survey *survey, const struct survey_answer *answer, struct error *error)
{
    if (!survey->cluster_id)
        survey->cluster_id = answer->cluster_id;
    if (answer->cluster_id == survey->cluster_id)
        return true;
    if (!answer->cluster_id)
        return FAIL(error, ERROR_INCOMPATIBLE, "the node is in no chain yet");
    return FAIL(error, ERROR_INCOMPATIBLE,
                "the node is in cluster %016" PRIx64 ", but this handle belongs to %016" PRIx64
                "; connect anew to use that one",
                answer->cluster_id, (uint64_t)survey->cluster_id);
}

/* False if the node is of another cluster. */
static bool take_answer(struct survey *survey, const struct surveyed_node *node,
                        const struct survey_answer *answer, uint64_t now_ns, struct error *error)
{
    if (answer->addresses.count == 0) {
        error_format(&survey->cause, ERROR_IO, "%s is in no chain yet", node->address.text);
    } else if (!survey_admit(survey, answer, error)) {
        return false;
    } else if (answer->view >= survey->view || now_ns - survey->confirmed_ns > VIEW_MEMORY_NS) {
        survey->view = answer->view;
        survey->confirmed_ns = now_ns;
        adopt_members(survey, answer->addresses, node);
    }
    return true;
}

static void rest(struct survey *survey, struct surveyed_node *node, uint64_t now_ns)
{
    node->due_ns = now_ns + backoff_ns(survey->io, &node->backoff_ns, RECONNECT_PAUSE_MIN_NS,
                                       RECONNECT_PAUSE_MAX_NS);
}

static bool ask(struct survey *survey, struct surveyed_node *node, struct error *error)
{
    struct slice command = slice_of_text("MEMBERS");
    if (!node->channel.socket &&
        !channel_open_as(&node->channel, survey->io, node->address.text, survey->password, error))
        return false;
    return channel_queue(&node->channel, &command, 1) ||
           FAIL(error, ERROR_NO_SPACE, "out of memory");
}

/* False if the node failed. */
static bool poll_node(struct survey *survey, struct surveyed_node *node, uint64_t now_ns,
                      bool *is_foreign, struct error *error)
{
    if (node->channel.replies_due == 0) {
        if (now_ns < node->due_ns)
            return true;
        if (!ask(survey, node, error))
            return false;
        node->due_ns = now_ns + CONNECT_PATIENCE_NS;
    }
    struct reply reply;
    enum channel_event event = channel_poll(&node->channel, &reply, error);
    if (event == CHANNEL_ENDED)
        return false;
    if (event == CHANNEL_REPLY) {
        if (client_needs_password(&reply, error))
            return false;
        struct survey_answer answer;
        if (survey_read_answer(reply, &answer)) {
            *is_foreign = !take_answer(survey, node, &answer, now_ns, error);
            if (*is_foreign)
                return false;
        } else if (!client_should_move(&reply)) {
            client_status_of(&reply, error);
            return false;
        }
        node->refused = node->denied = node->silent = false;
        rest(survey, node, now_ns);
    } else if (now_ns >= node->due_ns) {
        node->silent = true;
        channel_close(&node->channel);
    }
    return true;
}

void survey_poll(struct survey *survey, uint64_t now_ns)
{
    if (!survey->running)
        survey->confirmed_ns = now_ns;
    survey->running = true;
    for (size_t i = 0; i < survey->node_count; i++) {
        struct surveyed_node *node = &survey->nodes[i];
        struct error error;
        bool is_foreign = false;
        if (poll_node(survey, node, now_ns, &is_foreign, &error))
            continue;
        error_format(&survey->cause, error.kind, "%s: %s", node->address.text, error.text);
        channel_close(&node->channel);
        node->refused = true;
        node->denied = is_foreign || error.kind == ERROR_DENIED;
        if (node->denied)
            survey->denial = survey->cause;
        rest(survey, node, now_ns);
    }
}

void survey_stop(struct survey *survey)
{
    for (size_t i = 0; survey->running && i < survey->node_count; i++) {
        channel_close(&survey->nodes[i].channel);
        survey->nodes[i].due_ns = survey->nodes[i].backoff_ns = 0;
        survey->nodes[i].refused = survey->nodes[i].denied = survey->nodes[i].silent = false;
    }
    survey->running = false;
}

size_t survey_waits(const struct survey *survey, struct socket_wait *waits, uint64_t *wake_ns)
{
    size_t count = 0;
    for (size_t i = 0; survey->running && i < survey->node_count; i++) {
        const struct surveyed_node *node = &survey->nodes[i];
        *wake_ns = min_u64(*wake_ns, node->due_ns);
        if (node->channel.replies_due)
            waits[count++] = channel_wait(&node->channel);
    }
    return count;
}

const struct endpoint *survey_member(const struct survey *survey, size_t position)
{
    for (size_t i = 0; i < survey->node_count; i++)
        if (survey->nodes[i].rank == position + 1)
            return &survey->nodes[i].address;
    return NULL;
}

bool survey_is_hopeless(const struct survey *survey)
{
    for (size_t i = 0; i < survey->node_count; i++)
        if (!survey->nodes[i].refused)
            return false;
    return survey->member_count == 0;
}

bool survey_is_denied(const struct survey *survey)
{
    bool denied = false;
    for (size_t i = 0; i < survey->node_count; i++) {
        if (!survey->nodes[i].refused && !survey->nodes[i].silent)
            return false;
        denied |= survey->nodes[i].denied;
    }
    return denied;
}

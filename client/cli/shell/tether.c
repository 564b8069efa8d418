#include "client/cli/shell/tether.h"

#include "client/cli/waiting.h"

#define HEAD_PATIENCE_MS 5000
#define LOOK_INTERVAL_MS 1000

bool tether_is_connected(struct tether *tether)
{
    struct channel *channel = &tether->request.channel;
    struct error ignored;
    return channel->socket &&
           channel_poll(channel, &tether->request.reply, &ignored) != CHANNEL_ENDED;
}

void tether_close(struct tether *tether)
{
    request_close(&tether->request);
}

/* The nodes seen before come first, since the one that was given may be gone. */
static bool look(struct tether *tether, struct error *error)
{
    return (tether->picture.node_count && picture_retake(&tether->picture, error)) ||
           options_picture(tether->options, &tether->picture, error);
}

static const struct picture_node *choose_node(struct tether *tether, struct error *error)
{
    const struct picture *picture = &tether->picture;
    uint64_t deadline_ms = monotonic_ms() + min_u64(tether->options->timeout_ms, HEAD_PATIENCE_MS);
    for (;; sleep_ms(5 * POLL_INTERVAL_MS)) {
        if (!look(tether, error))
            return NULL;
        if (picture->nodes[0].serving || monotonic_ms() >= deadline_ms || *tether->interrupted)
            break;
    }
    size_t i = 0;
    while (i + 1 < picture->node_count && !picture->nodes[i].answered)
        i++;
    return &picture->nodes[i];
}

bool tether_connect(struct tether *tether, struct error *error)
{
    tether_close(tether);
    const struct picture_node *node = choose_node(tether, error);
    if (!node)
        return false;
    tether->node = node->facts.member;
    const char *greeting[] = {"DURABILITY", level_names[tether->level], NULL};
    if (request_call(&tether->request, node->reached_at, greeting, PICTURE_TIMEOUT_MS, error))
        return true;
    tether_close(tether);
    return false;
}

/* A head that is paused or cut off neither answers nor closes. */
static bool check_patience(struct tether *tether, uint64_t waited_ms, struct error *error)
{
    const struct picture_node *head = &tether->picture.nodes[0];
    if (waited_ms >= tether->options->timeout_ms)
        return FAIL(error, ERROR_IO, "no reply within --timeout-ms");
    return !look(tether, error) || !head->serving || head->facts.member.id == tether->node.id ||
           FAIL(error, ERROR_IO, "%s has taken over as the head", head->facts.member.name);
}

static bool await_reply(struct tether *tether, struct error *error)
{
    struct node_request *request = &tether->request;
    struct client_io *io = &request->io;
    uint64_t start_ms = monotonic_ms();
    uint64_t look_ms = start_ms + min_u64(LOOK_INTERVAL_MS, tether->options->timeout_ms);
    enum channel_event event;
    while ((event = channel_poll(&request->channel, &request->reply, error)) == CHANNEL_WAITING) {
        if (*tether->interrupted)
            return FAIL(error, ERROR_IO, "interrupted");
        if (monotonic_ms() >= look_ms) {
            if (!check_patience(tether, monotonic_ms() - start_ms, error))
                return false;
            look_ms = monotonic_ms() + LOOK_INTERVAL_MS;
        }
        struct socket_wait wait = channel_wait(&request->channel);
        io->wait(io, &wait, 1, io->now_ns(io) + LOOK_INTERVAL_MS * NS_PER_MS / 10);
    }
    return event == CHANNEL_REPLY;
}

bool tether_call(struct tether *tether, const struct slice *words, size_t count,
                 struct error *error)
{
    bool answered = (channel_queue(&tether->request.channel, words, count) ||
                     FAIL(error, ERROR_NO_SPACE, "out of memory")) &&
                    await_reply(tether, error);
    if (!answered)
        tether_close(tether);
    return answered;
}

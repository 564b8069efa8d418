#include "client/lib/channel.h"

#include "common/base/numbers.h"
#include "common/tls/context.h"

#define RECEIVE_SIZE_MIN (16 * KIB)

bool channel_open(struct channel *channel, struct client_io *io, const char *address,
                  struct error *error)
{
    *channel = (struct channel){.io = io, .socket = io->connect(io, address, error)};
    return channel->socket != NULL;
}

/* With the user named, a node that has no password yet takes any. */
bool channel_open_as(struct channel *channel, struct client_io *io, const char *address,
                     const char *password, struct error *error)
{
    struct slice command[] = {slice_of_text("AUTH"), slice_of_text("default"),
                              slice_of_text(password)};
    if (!channel_open(channel, io, address, error))
        return false;
    channel->authenticating = *password != '\0';
    if (!*password || resp_encode_command(&channel->output, command, COUNT_OF(command)))
        return true;
    channel_close(channel);
    return FAIL(error, ERROR_NO_SPACE, "out of memory");
}

void channel_close(struct channel *channel)
{
    if (channel->socket)
        channel->io->close(channel->socket);
    buffer_free(&channel->output);
    buffer_free(&channel->input);
    *channel = (struct channel){0};
}

struct buffer *channel_queue_room(struct channel *channel, size_t size)
{
    if (!buffer_try_reserve(&channel->output, size))
        return NULL;
    channel->replies_due++;
    return &channel->output;
}

bool channel_queue(struct channel *channel, const struct slice *arguments, size_t count)
{
    if (!resp_encode_command(&channel->output, arguments, count))
        return false;
    channel->replies_due++;
    return true;
}

void channel_skip_replies(struct channel *channel)
{
    channel->replies_to_skip = channel->replies_due;
}

size_t channel_unsent_size(const struct channel *channel)
{
    return channel->output.size - channel->sent_size;
}

static bool send_some(struct channel *channel, struct error *error)
{
    size_t unsent_size = channel_unsent_size(channel);
    if (unsent_size == 0)
        return true;
    struct slice unsent = slice_of(channel->output.data + channel->sent_size, unsent_size);
    ssize_t size = channel->io->send(channel->socket, unsent, error);
    if (size == SOCKET_ENDED)
        return false;
    channel->sent_size += (size_t)size;

    /* Moving the rest only when it is the smaller part keeps the copying linear. */
    if (channel->sent_size >= channel_unsent_size(channel)) {
        buffer_consume(&channel->output, channel->sent_size);
        channel->sent_size = 0;
    }
    return true;
}

/* The bytes received, or SOCKET_ENDED. */
static ssize_t receive_some(struct channel *channel, struct error *error)
{
    struct buffer *input = &channel->input;
    buffer_consume(input, channel->parsed_size);
    channel->parsed_size = 0;
    if (input->size == 0)
        buffer_reset(input, KEPT_SIZE_MAX);
    if (!buffer_try_reserve(input, RECEIVE_SIZE_MIN)) {
        error_format(error, ERROR_NO_SPACE, "out of memory for a reply");
        return SOCKET_ENDED;
    }
    ssize_t size = channel->io->receive(channel->socket, input->data + input->size,
                                        input->capacity - input->size, error);
    if (size > 0)
        input->size += (size_t)size;
    return size;
}

static bool take_verdict(struct channel *channel, const struct reply *reply, struct error *error)
{
    channel->authenticating = false;
    if (reply->type != REPLY_ERROR)
        return true;
    if (reply_is_error(reply, "WRONGPASS"))
        error_format(error, ERROR_DENIED, "the node refused the password");
    else if (reply_is_error(reply, "ERR max number of clients"))
        error_format(error, ERROR_BUSY, "the node has max_connections clients");
    else if (reply_is_error(reply, TLS_ONLY_ERROR))
        error_format(error, ERROR_INCOMPATIBLE, "this port takes only TLS; give tls_ca_file");
    else /* Whatever else listens there may quote the password in its error. */
        error_format(error, ERROR_DAMAGED, "the peer does not speak Catena's protocol");
    channel_close(channel);
    return false;
}

enum channel_event channel_take(struct channel *channel, struct reply *reply, struct error *error)
{
    while (channel->parsed_size < channel->input.size) {
        struct slice rest = slice_of(channel->input.data + channel->parsed_size,
                                     channel->input.size - channel->parsed_size);
        size_t size;
        enum reply_progress progress = reply_parse(&channel->parser, rest, reply, &size);
        if (progress == REPLY_INCOMPLETE)
            break;
        if (progress == REPLY_COMPLETE && channel->authenticating) {
            channel->parsed_size += size;
            if (take_verdict(channel, reply, error))
                continue;
            return CHANNEL_ENDED;
        }
        if (progress == REPLY_MALFORMED || channel->replies_due == 0) {
            error_format(error, ERROR_DAMAGED, "the peer does not speak Catena's protocol");
            channel_close(channel);
            return CHANNEL_ENDED;
        }
        channel->parsed_size += size;
        channel->replies_due--;
        if (channel->replies_to_skip == 0)
            return CHANNEL_REPLY;
        channel->replies_to_skip--;
    }
    return CHANNEL_WAITING;
}

enum channel_event channel_poll(struct channel *channel, struct reply *reply, struct error *error)
{
    enum channel_event event = channel_take(channel, reply, error);
    if (event != CHANNEL_WAITING)
        return event;

    /* A peer that takes no more may have sent replies before it closed, and they still count. */
    bool sendable = send_some(channel, error);
    struct error second_error;
    ssize_t size = receive_some(channel, sendable ? error : &second_error);
    if (size > 0)
        return channel_take(channel, reply, error);
    if (size == 0 && sendable)
        return CHANNEL_WAITING;
    channel_close(channel);
    return CHANNEL_ENDED;
}

struct socket_wait channel_wait(const struct channel *channel)
{
    return (struct socket_wait){channel->socket, channel_unsent_size(channel) > 0};
}

bool channel_call(struct channel *channel, const struct slice *arguments, size_t count,
                  uint64_t deadline_ns, struct reply *reply, struct error *error)
{
    if (!channel->socket)
        return FAIL(error, ERROR_IO, "the connection is closed");
    channel_skip_replies(channel);
    if (!channel_queue(channel, arguments, count)) {
        channel_close(channel);
        return FAIL(error, ERROR_NO_SPACE, "out of memory for a command");
    }
    struct client_io *io = channel->io;
    for (;;) {
        enum channel_event event = channel_poll(channel, reply, error);
        if (event != CHANNEL_WAITING)
            return event == CHANNEL_REPLY;
        if (io->now_ns(io) >= deadline_ns) {
            channel_close(channel);
            return FAIL(error, ERROR_IO, "no reply in time");
        }
        struct socket_wait wait = channel_wait(channel);
        io->wait(io, &wait, 1, deadline_ns);
    }
}

/* One connection to one node: commands go out in order, and their replies come back in order. It
 * knows nothing of heads or sessions. Any failure closes it. A zeroed struct is a closed channel.
 * One thread at a time. */
#pragma once

#include "client/lib/io.h"
#include "common/resp/reply.h"

/* A buffer that grew beyond this for one large value is given back when it is empty. */
#define KEPT_SIZE_MAX ((size_t)1 << 20)

struct channel {
    struct client_io *io;
    struct client_socket *socket; /* NULL when closed */
    struct buffer output;
    size_t sent_size; /* of the output */
    struct buffer input;
    size_t parsed_size; /* of the input */
    struct reply_parser parser;
    size_t replies_due;
    size_t replies_to_skip; /* the first of those due */
    bool authenticating;    /* the reply to AUTH comes before those due */
};

enum channel_event {
    CHANNEL_REPLY, /* valid until the channel is next polled or closed */
    CHANNEL_WAITING,
    CHANNEL_ENDED, /* the error's kind is ERROR_NO_SPACE if memory ran out */
};

/* Starts to connect; commands can be queued at once. */
bool channel_open(struct channel *channel, struct client_io *io, const char *address,
                  struct error *error);

/* The same, and presents the password unless that is empty. If the node refuses it, the channel
 * ends with ERROR_DENIED. */
bool channel_open_as(struct channel *channel, struct client_io *io, const char *address,
                     const char *password, struct error *error);

/* Frees everything. Harmless on a closed channel. */
void channel_close(struct channel *channel);

/* Sends a command and waits for its reply, which may be an error reply. No other reply is wanted.
 * If it fails, the command may or may not have run. */
bool channel_call(struct channel *channel, const struct slice *arguments, size_t count,
                  uint64_t deadline_ns, struct reply *reply, struct error *error);

/* --- The steps of a call, none of which blocks. --- */

/* False if memory ran out. */
bool channel_queue(struct channel *channel, const struct slice *arguments, size_t count);

/* Where to encode one command of at most `size` bytes, or NULL if memory ran out. */
struct buffer *channel_queue_room(struct channel *channel, size_t size);

/* Nobody wants the replies to the commands queued so far. */
void channel_skip_replies(struct channel *channel);

size_t channel_unsent_size(const struct channel *channel);

/* Takes a reply that has been received already. */
enum channel_event channel_take(struct channel *channel, struct reply *reply, struct error *error);

/* The same, but if there is none it first sends and receives what it can. */
enum channel_event channel_poll(struct channel *channel, struct reply *reply, struct error *error);

/* What to wait for after CHANNEL_WAITING. */
struct socket_wait channel_wait(const struct channel *channel);

/* Non-blocking byte streams. Addresses are "HOST:PORT" or "[IPV6]:PORT".
 *
 * A listener and a started stream belong to one loop, and no callback runs inside a call. */
#pragma once

#include <sys/types.h>

#include "common/base/error.h"
#include "common/base/slice.h"
#include "common/seam/runtime.h"

#define ADDRESS_SIZE 272 /* with its terminating zero */

enum stream_events {
    STREAM_READABLE = 1,
    STREAM_WRITABLE = 2,
};

/* The peer closed the stream, or it failed. */
#define STREAM_ENDED ((ssize_t)-1)

struct stream;

/* Level-triggered, and it may be spurious. A stream that ended reports the events that are watched,
 * and the next read or write says so. The callback may close the stream. */
typedef void stream_ready_fn(void *context, unsigned events);

struct stream_ops {
    void (*start)(struct stream *, struct runtime *, stream_ready_fn *, void *context);
    void (*watch)(struct stream *, unsigned events);
    ssize_t (*read)(struct stream *, void *to, size_t capacity);
    ssize_t (*write)(struct stream *, const struct slice *parts, size_t count);
    void (*close)(struct stream *);
};

struct stream {
    const struct stream_ops *ops;
};

struct listener {
    void (*close)(struct listener *);
};

/* The callee owns the stream, and may start it on any loop. */
typedef void stream_accepted_fn(void *context, struct stream *stream);

struct network {
    struct listener *(*listen)(struct network *, const char *address, stream_accepted_fn *,
                               void *context, struct error *);

    /* Never blocks. The stream is to be started on the network's own loop. It turns writable once
     * connected, and ends if the attempt fails. Until then reads and writes move nothing. */
    struct stream *(*connect)(struct network *, const char *address);
};

/* Binds the stream to the calling thread's loop, watching nothing yet. */
static inline void stream_start(struct stream *stream, struct runtime *runtime,
                                stream_ready_fn *ready, void *context)
{
    stream->ops->start(stream, runtime, ready, context);
}

/* Free of cost when `events` is unchanged. */
static inline void stream_watch(struct stream *stream, unsigned events)
{
    stream->ops->watch(stream, events);
}

/* The bytes read, 0 if there are none now, or STREAM_ENDED. */
static inline ssize_t stream_read(struct stream *stream, void *to, size_t capacity)
{
    return stream->ops->read(stream, to, capacity);
}

/* The bytes taken, which may be few or none, or STREAM_ENDED. At most 8 parts. Those not taken must
 * come first in the next write, because TLS may have encrypted them already. */
static inline ssize_t stream_write(struct stream *stream, const struct slice *parts, size_t count)
{
    return stream->ops->write(stream, parts, count);
}

/* Frees the stream, started or not. Bytes already taken are still sent. */
static inline void stream_close(struct stream *stream)
{
    stream->ops->close(stream);
}

#include "tests/fuzz/pipe.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/numbers.h"

#define OUTPUT_SIZE_MAX (256 * KIB)
#define NOTICE_DELAY_NS 20000

static struct pipe *open_pipe_of(struct stream *stream)
{
    struct pipe *pipe = CONTAINER_OF(stream, struct pipe, stream);
    INVARIANT(!pipe->closed);
    return pipe;
}

static unsigned ready_events(const struct pipe *pipe)
{
    bool readable = pipe->taken < pipe->input.size || pipe->ended;
    bool writable = pipe->output.size < OUTPUT_SIZE_MAX;
    return pipe->watched & ((readable ? STREAM_READABLE : 0U) | (writable ? STREAM_WRITABLE : 0U));
}

static void notice_soon(struct pipe *pipe)
{
    if (ready_events(pipe) && !sim_event_pending(&pipe->event))
        sim_runtime_schedule(pipe->runtime, &pipe->event, NOTICE_DELAY_NS);
}

static void notice(void *context)
{
    struct pipe *pipe = context;
    if (ready_events(pipe))
        pipe->ready(pipe->context, ready_events(pipe));
    notice_soon(pipe);
}

static void start_stream(struct stream *stream, struct runtime *runtime, stream_ready_fn *ready,
                         void *context)
{
    struct pipe *pipe = open_pipe_of(stream);
    pipe->runtime = runtime;
    pipe->ready = ready;
    pipe->context = context;
}

static void watch_stream(struct stream *stream, unsigned events)
{
    struct pipe *pipe = open_pipe_of(stream);
    pipe->watched = events;
    notice_soon(pipe);
}

static ssize_t read_stream(struct stream *stream, void *to, size_t capacity)
{
    struct pipe *pipe = open_pipe_of(stream);
    if (pipe->taken == pipe->input.size)
        return pipe->ended ? STREAM_ENDED : 0;
    size_t size = min_u64(capacity, pipe->input.size - pipe->taken);
    if (pipe->read_size_max)
        size = min_u64(size, pipe->read_size_max);
    memcpy(to, pipe->input.data + pipe->taken, size);
    pipe->taken += size;
    return (ssize_t)size;
}

static ssize_t write_stream(struct stream *stream, const struct slice *parts, size_t count)
{
    struct buffer *output = &open_pipe_of(stream)->output;
    size_t before = output->size;
    for (size_t i = 0; i < count; i++)
        buffer_append(output, slice_of(parts[i].data,
                                       min_u64(parts[i].size, OUTPUT_SIZE_MAX - output->size)));
    return (ssize_t)(output->size - before);
}

static void close_stream(struct stream *stream)
{
    struct pipe *pipe = open_pipe_of(stream);
    pipe->closed = true;
    pipe->watched = 0;
    sim_event_cancel(&pipe->event);
}

struct pipe *pipe_new(struct list *pipes)
{
    static const struct stream_ops ops = {start_stream, watch_stream, read_stream, write_stream,
                                          close_stream};
    struct pipe *pipe = allocate(sizeof *pipe);
    pipe->stream.ops = &ops;
    pipe->event = (struct sim_event){.run = notice, .context = pipe};
    list_append(pipes, &pipe->link);
    return pipe;
}

void pipe_free_all(struct list *pipes)
{
    LIST_EACH (at, pipes) {
        struct pipe *pipe = CONTAINER_OF(at, struct pipe, link);
        INVARIANT(pipe->closed);
        buffer_free(&pipe->input);
        buffer_free(&pipe->output);
        free(pipe);
    }
    list_init(pipes);
}

void pipe_send(struct pipe *pipe, struct slice bytes)
{
    if (!pipe->ended)
        buffer_append(&pipe->input, bytes);
    notice_soon(pipe);
}

void pipe_end(struct pipe *pipe)
{
    pipe->ended = true;
    notice_soon(pipe);
}

void pipe_consume(struct pipe *pipe, size_t size)
{
    buffer_consume(&pipe->output, size);
    notice_soon(pipe);
}

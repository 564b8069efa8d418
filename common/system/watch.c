#include "common/system/watch.h"

#include <stdlib.h>

#include "common/base/memory.h"

_Static_assert((int)STREAM_READABLE == UV_READABLE && (int)STREAM_WRITABLE == UV_WRITABLE,
               "events pass to and from libuv as they are");

struct watch {
    uv_poll_t poll;
    unsigned events;
    stream_ready_fn *ready;
    void *context;
};

struct watch *watch_new(struct loop *loop, int descriptor, stream_ready_fn *ready, void *context)
{
    struct watch *watch = allocate(sizeof *watch);
    if (uv_poll_init(loop_uv(loop), &watch->poll, descriptor) != 0) {
        free(watch);
        return NULL;
    }
    watch->poll.data = watch;
    watch->ready = ready;
    watch->context = context;
    return watch;
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    struct watch *watch = poll->data;
    if (status < 0) {
        /* libuv stops a handle on POLLERR, but the owner may not read or write just yet. */
        events = (int)watch->events;
        uv_poll_start(poll, events, on_poll);
    }
    watch->ready(watch->context, (unsigned)events);
}

void watch_set(struct watch *watch, unsigned events)
{
    if (events == watch->events)
        return;
    watch->events = events;
    if (events)
        uv_poll_start(&watch->poll, (int)events, on_poll);
    else
        uv_poll_stop(&watch->poll);
}

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

void watch_free(struct watch *watch)
{
    if (watch)
        uv_close((uv_handle_t *)&watch->poll, on_closed);
}

/* A stream in memory. The product has one end, and a target works the other. One thread. */
#pragma once

#include "common/base/buffer.h"
#include "common/seam/network.h"
#include "tests/support/sim_runtime.h"

struct pipe {
    struct stream stream;
    struct buffer output; /* the product's; its writes stall while this is long */
    size_t read_size_max; /* of one read by the product; 0 for any */
    bool closed;          /* by the product */

    /* The rest is for pipe.c. */
    struct list link;
    struct buffer input;
    size_t taken;
    bool ended;
    struct runtime *runtime;
    stream_ready_fn *ready;
    void *context;
    unsigned watched;
    struct sim_event event;
};

/* It lasts until pipe_free_all, by when the product must have closed it. */
struct pipe *pipe_new(struct list *pipes);
void pipe_free_all(struct list *pipes);

void pipe_send(struct pipe *pipe, struct slice bytes);

/* The product reads what has been sent, and then the end of the stream. */
void pipe_end(struct pipe *pipe);

/* Drops the first `size` bytes of the output. */
void pipe_consume(struct pipe *pipe, size_t size);

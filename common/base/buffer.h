/* A growable run of bytes. A zeroed struct is an empty buffer. One thread at a time. */
#pragma once

#include "common/base/invariant.h"
#include "common/base/slice.h"

struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Makes room for `extra` more bytes; false if memory ran out. Appends within it cannot fail. */
bool buffer_try_reserve(struct buffer *buffer, size_t extra);

/* Makes room for `extra` more bytes and returns where they go, leaving the size alone. */
static inline uint8_t *buffer_reserve(struct buffer *buffer, size_t extra)
{
    if (!buffer->data || buffer->capacity - buffer->size < extra) {
        bool memory_available = buffer_try_reserve(buffer, extra);
        INVARIANT(memory_available && buffer->data);
    }
    return buffer->data + buffer->size;
}

/* Grows by `extra` bytes, which the caller fills. */
static inline uint8_t *buffer_extend(struct buffer *buffer, size_t extra)
{
    uint8_t *room = buffer_reserve(buffer, extra);
    buffer->size += extra;
    return room;
}

static inline void buffer_append(struct buffer *buffer, struct slice bytes)
{
    slice_copy(buffer_extend(buffer, bytes.size), bytes);
}

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return slice_of(buffer->data, buffer->size);
}

/* Appends text. A terminating zero follows it, outside the size. */
void buffer_format(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Removes the first `count` bytes. */
void buffer_consume(struct buffer *buffer, size_t count);

/* Empties the buffer, and gives its memory back if it holds more than `keep` bytes. */
void buffer_reset(struct buffer *buffer, size_t keep);

void buffer_free(struct buffer *buffer);

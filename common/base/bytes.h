/* Little-endian numbers in bytes: loads and stores at a place known to be in bounds, appends to
 * a buffer, and a bounds-checked reader for whatever comes from a disk or the network. */
#pragma once

#include <endian.h>

#include "common/base/buffer.h"

/* A read past the end yields zeros and sets `failed`, so a decoder checks once, at its end. */
struct reader {
    struct slice rest;
    bool failed;
};

static inline struct reader reader_of(struct slice bytes)
{
    return (struct reader){.rest = bytes};
}

/* True if every read succeeded and nothing is left over. */
static inline bool reader_done(const struct reader *reader)
{
    return !reader->failed && reader->rest.size == 0;
}

static inline struct slice read_bytes(struct reader *reader, size_t size)
{
    if (size > reader->rest.size) {
        *reader = (struct reader){.failed = true};
        return slice_of(NULL, 0);
    }
    struct slice bytes = slice_of(reader->rest.data, size);
    if (size)
        reader->rest = slice_of(bytes.data + size, reader->rest.size - size);
    return bytes;
}

static inline uint8_t read_u8(struct reader *reader)
{
    struct slice bytes = read_bytes(reader, 1);
    return bytes.size ? bytes.data[0] : 0;
}

static inline void append_u8(struct buffer *buffer, uint8_t value)
{
    *buffer_extend(buffer, 1) = value;
}

/* Defines load_uN, store_uN, read_uN and append_uN. */
#define DEFINE_NUMBER_CODEC(bits)                                                  \
    static inline uint##bits##_t load_u##bits(const uint8_t *at)                   \
    {                                                                              \
        uint##bits##_t value;                                                      \
        memcpy(&value, at, sizeof value);                                          \
        return le##bits##toh(value);                                               \
    }                                                                              \
    static inline void store_u##bits(uint8_t *at, uint##bits##_t value)            \
    {                                                                              \
        value = htole##bits(value);                                                \
        memcpy(at, &value, sizeof value);                                          \
    }                                                                              \
    static inline uint##bits##_t read_u##bits(struct reader *reader)               \
    {                                                                              \
        struct slice bytes = read_bytes(reader, sizeof(uint##bits##_t));           \
        return bytes.size ? load_u##bits(bytes.data) : 0;                          \
    }                                                                              \
    static inline void append_u##bits(struct buffer *buffer, uint##bits##_t value) \
    {                                                                              \
        store_u##bits(buffer_extend(buffer, sizeof value), value);                 \
    }

DEFINE_NUMBER_CODEC(16)
DEFINE_NUMBER_CODEC(32)
DEFINE_NUMBER_CODEC(64)

/* Text is a 16-bit size and that many bytes, none of them zero. */
static inline void append_text(struct buffer *buffer, const char *text)
{
    append_u16(buffer, (uint16_t)strlen(text));
    buffer_append(buffer, slice_of_text(text));
}

static inline void read_text(struct reader *reader, char *text, size_t capacity)
{
    struct slice bytes = read_bytes(reader, read_u16(reader));
    if (bytes.size >= capacity || (bytes.size && memchr(bytes.data, 0, bytes.size))) {
        reader->failed = true;
        bytes.size = 0;
    }
    slice_copy(text, bytes);
    text[bytes.size] = '\0';
}

/* One byte that counts or names something, and so has a largest value. */
static inline uint8_t read_u8_up_to(struct reader *reader, unsigned largest)
{
    uint8_t value = read_u8(reader);
    if (value <= largest)
        return value;
    reader->failed = true;
    return 0;
}

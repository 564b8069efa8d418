/* Appends replies to a buffer, in RESP2 or RESP3. No text can break their framing.
 * One thread at a time. */
#pragma once

#include "common/base/buffer.h"

enum resp_version {
    RESP_VERSION_2,
    RESP_VERSION_3,
};

struct resp_writer {
    struct buffer *out;
    enum resp_version version;
};

static inline void resp_write_ok(const struct resp_writer *writer)
{
    buffer_append(writer->out, slice_of_text("+OK\r\n"));
}

/* Control characters become spaces. An error's text starts with its prefix, such as "ERR ". */
void resp_write_status(const struct resp_writer *writer, const char *text);
void resp_write_error(const struct resp_writer *writer, const char *text);

void resp_write_integer(const struct resp_writer *writer, int64_t value);
void resp_write_bulk(const struct resp_writer *writer, struct slice bytes);

static inline void resp_write_text(const struct resp_writer *writer, const char *text)
{
    resp_write_bulk(writer, slice_of_text(text));
}

/* Lines that are meant to be shown as they are; in RESP2, a bulk string. */
void resp_write_verbatim(const struct resp_writer *writer, struct slice text);

void resp_write_null(const struct resp_writer *writer);
void resp_write_null_array(const struct resp_writer *writer);

/* The elements follow. RESP2 has only arrays, and a map's holds its keys and values in turn. */
void resp_write_array(const struct resp_writer *writer, size_t count);
void resp_write_map(const struct resp_writer *writer, size_t pair_count);
void resp_write_push(const struct resp_writer *writer, size_t count);

/* Puts a header in front of the `count` elements that were written from `offset` on. */
void resp_write_array_at(const struct resp_writer *writer, size_t offset, size_t count);

#define RESP_DECIMAL_SIZE 20

/* The digits of `value`, somewhere in `room`. */
struct slice resp_write_decimal(uint8_t room[RESP_DECIMAL_SIZE], int64_t value);

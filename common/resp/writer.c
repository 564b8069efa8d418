#include "common/resp/writer.h"

#define HEADER_SIZE_MAX (RESP_DECIMAL_SIZE + 3)

struct slice resp_write_decimal(uint8_t room[RESP_DECIMAL_SIZE], int64_t value)
{
    uint64_t magnitude = value < 0 ? -(uint64_t)value : (uint64_t)value;
    size_t start = RESP_DECIMAL_SIZE;
    do {
        room[--start] = (uint8_t)('0' + magnitude % 10);
        magnitude /= 10;
    } while (magnitude);
    if (value < 0)
        room[--start] = '-';
    return slice_of(room + start, RESP_DECIMAL_SIZE - start);
}

static size_t format_header(uint8_t *to, uint8_t type, int64_t number)
{
    uint8_t room[RESP_DECIMAL_SIZE];
    struct slice digits = resp_write_decimal(room, number);
    to[0] = type;
    slice_copy(to + 1, digits);
    to[digits.size + 1] = '\r';
    to[digits.size + 2] = '\n';
    return digits.size + 3;
}

static void write_header(struct buffer *out, uint8_t type, int64_t number)
{
    uint8_t *room = buffer_reserve(out, HEADER_SIZE_MAX);
    out->size += format_header(room, type, number);
}

static void write_line(struct buffer *out, uint8_t type, const char *text)
{
    size_t size = strlen(text);
    uint8_t *to = buffer_extend(out, size + 3);
    to[0] = type;
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = (uint8_t)text[i];
        to[i + 1] = byte < ' ' || byte == 0x7f ? ' ' : byte;
    }
    to[size + 1] = '\r';
    to[size + 2] = '\n';
}

void resp_write_status(const struct resp_writer *writer, const char *text)
{
    write_line(writer->out, '+', text);
}

void resp_write_error(const struct resp_writer *writer, const char *text)
{
    write_line(writer->out, '-', text);
}

void resp_write_integer(const struct resp_writer *writer, int64_t value)
{
    write_header(writer->out, ':', value);
}

void resp_write_bulk(const struct resp_writer *writer, struct slice bytes)
{
    /* One reservation, so that a large value's last two bytes do not double the buffer. */
    buffer_reserve(writer->out, HEADER_SIZE_MAX + bytes.size + 2);
    write_header(writer->out, '$', (int64_t)bytes.size);
    buffer_append(writer->out, bytes);
    buffer_append(writer->out, slice_of_text("\r\n"));
}

void resp_write_verbatim(const struct resp_writer *writer, struct slice text)
{
    bool is_marked = writer->version == RESP_VERSION_3;
    struct slice format = slice_of_text(is_marked ? "txt:" : "");
    write_header(writer->out, is_marked ? '=' : '$', (int64_t)(format.size + text.size));
    buffer_append(writer->out, format);
    buffer_append(writer->out, text);
    buffer_append(writer->out, slice_of_text("\r\n"));
}

void resp_write_null(const struct resp_writer *writer)
{
    buffer_append(writer->out,
                  slice_of_text(writer->version == RESP_VERSION_3 ? "_\r\n" : "$-1\r\n"));
}

void resp_write_null_array(const struct resp_writer *writer)
{
    buffer_append(writer->out,
                  slice_of_text(writer->version == RESP_VERSION_3 ? "_\r\n" : "*-1\r\n"));
}

void resp_write_array(const struct resp_writer *writer, size_t count)
{
    write_header(writer->out, '*', (int64_t)count);
}

void resp_write_map(const struct resp_writer *writer, size_t pair_count)
{
    if (writer->version == RESP_VERSION_3)
        write_header(writer->out, '%', (int64_t)pair_count);
    else
        resp_write_array(writer, 2 * pair_count);
}

void resp_write_push(const struct resp_writer *writer, size_t count)
{
    write_header(writer->out, writer->version == RESP_VERSION_3 ? '>' : '*', (int64_t)count);
}

void resp_write_array_at(const struct resp_writer *writer, size_t offset, size_t count)
{
    struct buffer *out = writer->out;
    INVARIANT(offset <= out->size);
    uint8_t header[HEADER_SIZE_MAX];
    size_t header_size = format_header(header, '*', (int64_t)count);
    size_t elements_size = out->size - offset;
    buffer_extend(out, header_size);
    memmove(out->data + offset + header_size, out->data + offset, elements_size);
    memcpy(out->data + offset, header, header_size);
}

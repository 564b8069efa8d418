#include "common/resp/reply.h"

#include "common/base/bytes.h"
#include "common/base/numbers.h"

/* Far above anything that a node sends; they keep a broken peer from exhausting memory at once. */
#define LINE_SIZE_MAX (64 * KIB)
#define LENGTH_MAX ((int64_t)512 << 20)

#define DIGITS_MAX 20
#define VERBATIM_FORMAT_SIZE 4 /* "txt:" */

static bool parse_integer(struct slice text, int64_t *integer)
{
    bool negative = text.size && text.data[0] == '-';
    size_t at = negative || (text.size && text.data[0] == '+');
    if (at == text.size)
        return false;
    uint64_t limit = (uint64_t)INT64_MAX + negative;
    uint64_t magnitude = 0;
    for (; at < text.size; at++) {
        uint64_t digit = (uint64_t)text.data[at] - '0';
        if (digit > 9 || magnitude > (limit - digit) / 10)
            return false;
        magnitude = magnitude * 10 + digit;
    }
    *integer = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}

static enum reply_progress take_line_end(struct reader *reader)
{
    struct slice end = read_bytes(reader, 2);
    if (end.size < 2)
        return REPLY_INCOMPLETE;
    return end.data[0] == '\r' && end.data[1] == '\n' ? REPLY_COMPLETE : REPLY_MALFORMED;
}

static enum reply_progress take_line(struct reader *reader, struct slice *line)
{
    size_t size = 0;
    while (size < reader->rest.size && reader->rest.data[size] != '\r') {
        if (reader->rest.data[size] == '\n' || size == LINE_SIZE_MAX)
            return REPLY_MALFORMED;
        size++;
    }
    *line = read_bytes(reader, size);
    return take_line_end(reader);
}

static bool type_of(uint8_t marker, enum reply_type *type)
{
    static const uint8_t types_plus_one[128] = {
        ['+'] = 1 + REPLY_STATUS,     ['-'] = 1 + REPLY_ERROR,   ['!'] = 1 + REPLY_ERROR,
        [':'] = 1 + REPLY_INTEGER,    ['$'] = 1 + REPLY_BULK,    ['='] = 1 + REPLY_BULK,
        ['_'] = 1 + REPLY_NIL,        ['#'] = 1 + REPLY_BOOLEAN, [','] = 1 + REPLY_DOUBLE,
        ['('] = 1 + REPLY_BIG_NUMBER, ['*'] = 1 + REPLY_ARRAY,   ['%'] = 1 + REPLY_MAP,
        ['~'] = 1 + REPLY_SET,        ['>'] = 1 + REPLY_PUSH,
    };
    if (marker >= sizeof types_plus_one || !types_plus_one[marker])
        return false;
    *type = (enum reply_type)(types_plus_one[marker] - 1);
    return true;
}

/* A string or an aggregate, whose first line gave a length. */
static enum reply_progress take_sized(struct reader *reader, uint8_t marker, struct slice line,
                                      struct reply *value)
{
    int64_t length;
    if (!parse_integer(line, &length))
        return REPLY_MALFORMED;
    if (length == -1 && (marker == '$' || marker == '*')) {
        value->type = REPLY_NIL;
        return REPLY_COMPLETE;
    }
    size_t format_size = marker == '=' ? VERBATIM_FORMAT_SIZE : 0;
    if (length < (int64_t)format_size || length > LENGTH_MAX)
        return REPLY_MALFORMED;
    if (value->type != REPLY_BULK && value->type != REPLY_ERROR) {
        value->count = (size_t)length * (value->type == REPLY_MAP ? 2 : 1);
        return REPLY_COMPLETE;
    }
    read_bytes(reader, format_size);
    value->text = read_bytes(reader, (size_t)length - format_size);
    return take_line_end(reader);
}

/* One value, but not its elements. */
static enum reply_progress take_value(struct reader *reader, struct reply *value)
{
    *value = (struct reply){0};
    uint8_t marker = read_u8(reader);
    if (reader->failed)
        return REPLY_INCOMPLETE;
    if (!type_of(marker, &value->type))
        return REPLY_MALFORMED;
    struct slice line;
    enum reply_progress progress = take_line(reader, &line);
    if (progress != REPLY_COMPLETE)
        return progress;

    switch (marker) {
    case '+':
    case '-':
    case ',':
    case '(':
        value->text = line;
        return REPLY_COMPLETE;
    case ':':
        return parse_integer(line, &value->integer) ? REPLY_COMPLETE : REPLY_MALFORMED;
    case '_':
        return line.size == 0 ? REPLY_COMPLETE : REPLY_MALFORMED;
    case '#':
        value->integer = slice_equal(line, slice_of_text("t"));
        return value->integer || slice_equal(line, slice_of_text("f")) ? REPLY_COMPLETE
                                                                       : REPLY_MALFORMED;
    default:
        return take_sized(reader, marker, line, value);
    }
}

enum reply_progress reply_parse(struct reply_parser *parser, struct slice bytes,
                                struct reply *reply, size_t *size)
{
    struct reader reader = reader_of(bytes);
    enum reply_progress progress = take_value(&reader, reply);
    if (progress != REPLY_COMPLETE)
        return progress;
    size_t header_size = bytes.size - reader.rest.size;
    if (parser->checked_size == 0)
        *parser = (struct reply_parser){header_size, reply->count};

    read_bytes(&reader, parser->checked_size - header_size);
    while (parser->values_missing) {
        struct reply element;
        progress = take_value(&reader, &element);
        if (progress != REPLY_COMPLETE)
            return progress;
        parser->values_missing = parser->values_missing - 1 + element.count;
        parser->checked_size = bytes.size - reader.rest.size;
    }
    *size = parser->checked_size;
    reply->elements = slice_of(bytes.data + header_size, *size - header_size);
    *parser = (struct reply_parser){0};
    return REPLY_COMPLETE;
}

bool reply_next(struct reply *aggregate, struct reply *element)
{
    struct reply_parser parser = {0};
    struct slice rest = aggregate->elements;
    size_t size;
    if (!aggregate->count || reply_parse(&parser, rest, element, &size) != REPLY_COMPLETE)
        return false;
    aggregate->count--;
    aggregate->elements = slice_of(rest.data + size, rest.size - size);
    return true;
}

bool reply_next_of(struct reply *aggregate, enum reply_type type, struct reply *element)
{
    return reply_next(aggregate, element) && element->type == type;
}

bool reply_is_error(const struct reply *reply, const char *word)
{
    size_t size = strlen(word);
    return reply->type == REPLY_ERROR && reply->text.size >= size &&
           slice_equal(slice_of(reply->text.data, size), slice_of(word, size)) &&
           (reply->text.size == size || reply->text.data[size] == ' ');
}

/* Writes backwards from `end`, and returns the start. */
static uint8_t *write_digits(uint8_t *end, uint64_t number)
{
    do {
        *--end = (uint8_t)('0' + number % 10);
        number /= 10;
    } while (number);
    return end;
}

static void encode_length(struct buffer *to, uint8_t marker, size_t length)
{
    uint8_t line[1 + DIGITS_MAX + 2];
    uint8_t *end = line + sizeof line;
    end[-2] = '\r';
    end[-1] = '\n';
    uint8_t *start = write_digits(end - 2, length);
    *--start = marker;
    buffer_append(to, slice_of(start, (size_t)(end - start)));
}

void resp_encode_header(struct buffer *to, size_t argument_count)
{
    encode_length(to, '*', argument_count);
}

void resp_encode_argument(struct buffer *to, struct slice argument)
{
    encode_length(to, '$', argument.size);
    buffer_append(to, argument);
    buffer_append(to, slice_of_text("\r\n"));
}

void resp_encode_number(struct buffer *to, int64_t number)
{
    uint8_t text[1 + DIGITS_MAX];
    uint8_t *end = text + sizeof text;
    uint8_t *start = write_digits(end, number < 0 ? 0 - (uint64_t)number : (uint64_t)number);
    if (number < 0)
        *--start = '-';
    resp_encode_argument(to, slice_of(start, (size_t)(end - start)));
}

bool resp_encode_command(struct buffer *to, const struct slice *arguments, size_t count)
{
    size_t size = RESP_PIECE_SIZE_MAX;
    for (size_t i = 0; i < count; i++)
        size += RESP_PIECE_SIZE_MAX + arguments[i].size;
    if (!buffer_try_reserve(to, size))
        return false;
    resp_encode_header(to, count);
    for (size_t i = 0; i < count; i++)
        resp_encode_argument(to, arguments[i]);
    return true;
}

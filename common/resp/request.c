#include "common/resp/request.h"

#include <stdlib.h>

#include "common/base/memory.h"

#define LENGTH_DIGITS_MAX 18 /* so that sums of lengths cannot overflow */
#define ARGUMENTS_KEPT (16 * KIB)

_Static_assert(VALUE_SIZE_MAX / MIB == 16 && TRANSACTION_SIZE_MAX / MIB == 64,
               "the messages below name these limits");

struct resp_unquoted {
    struct resp_unquoted *next;
    uint8_t bytes[];
};

static void add_argument(struct resp_arguments *arguments, const uint8_t *data, size_t size)
{
    if (arguments->count == arguments->capacity) {
        arguments->capacity = max_u64(2 * arguments->capacity, 64);
        arguments->items = reallocate(arguments->items, arguments->capacity * sizeof(struct slice));
    }
    arguments->items[arguments->count++] = slice_of(data, size);
}

static void free_unquoted(struct resp_arguments *arguments)
{
    while (arguments->unquoted) {
        struct resp_unquoted *line = arguments->unquoted;
        arguments->unquoted = line->next;
        free(line);
    }
}

void resp_arguments_clear(struct resp_arguments *arguments)
{
    free_unquoted(arguments);
    arguments->count = 0;
    if (arguments->capacity > ARGUMENTS_KEPT)
        resp_arguments_free(arguments);
}

void resp_arguments_free(struct resp_arguments *arguments)
{
    free_unquoted(arguments);
    free(arguments->items);
    *arguments = (struct resp_arguments){0};
}

static bool is_digit(uint8_t byte)
{
    return byte >= '0' && byte <= '9';
}

bool resp_to_unsigned(struct slice text, uint64_t *value)
{
    if (text.size == 0 || (text.size > 1 && text.data[0] == '0'))
        return false;
    uint64_t sum = 0;
    for (size_t i = 0; i < text.size; i++)
        if (!is_digit(text.data[i]) || __builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, text.data[i] - '0', &sum))
            return false;
    *value = sum;
    return true;
}

bool resp_to_integer(struct slice text, int64_t *value)
{
    bool negative = text.size > 0 && text.data[0] == '-';
    uint64_t magnitude;
    if (!resp_to_unsigned(negative ? slice_of(text.data + 1, text.size - 1) : text, &magnitude))
        return false;
    /* Unsigned wrap-around also rejects "-0". */
    if (magnitude - negative > INT64_MAX)
        return false;
    *value = negative ? -(int64_t)(magnitude - 1) - 1 : (int64_t)magnitude;
    return true;
}

static enum resp_parsed malformed(struct resp_request *request, const char *problem)
{
    request->problem = problem;
    return RESP_PARSED_MALFORMED;
}

/* --- Arrays of bulk strings --- */

enum line {
    LINE_WHOLE,
    LINE_PARTIAL,
    LINE_INVALID,
};

/* Reads the digits that start at `*at`, and their line's end. Moves `*at` only past a whole line.
 */
static inline enum line read_length(struct slice input, size_t *at, uint64_t *length)
{
    size_t end = *at;
    uint64_t sum = 0;
    for (; end < input.size && is_digit(input.data[end]); end++) {
        if (end - *at == LENGTH_DIGITS_MAX)
            return LINE_INVALID;
        sum = sum * 10 + (uint64_t)(input.data[end] - '0');
    }
    if (end >= input.size)
        return LINE_PARTIAL;
    if (end == *at || input.data[end] != '\r')
        return LINE_INVALID;
    if (end + 1 == input.size)
        return LINE_PARTIAL;
    if (input.data[end + 1] != '\n')
        return LINE_INVALID;
    *at = end + 2;
    *length = sum;
    return LINE_WHOLE;
}

static inline enum line read_bulk_header(struct slice input, size_t *at, uint64_t *length)
{
    if (*at == input.size)
        return LINE_PARTIAL;
    if (input.data[*at] != '$')
        return LINE_INVALID;
    ++*at;
    return read_length(input, at, length);
}

static enum resp_parsed too_large(struct resp_parser *parser, uint64_t skip_size,
                                  uint64_t arguments_left, struct resp_request *request,
                                  const char *problem)
{
    *parser = (struct resp_parser){
        .skipping = true, .skip_size = skip_size, .arguments_left = arguments_left};
    request->problem = problem;
    return RESP_PARSED_TOO_LARGE;
}

static enum resp_parsed skip(struct resp_parser *parser, struct slice input,
                             struct resp_request *request)
{
    if (parser->skip_size) {
        request->size = min_u64(parser->skip_size, input.size);
        parser->skip_size -= request->size;
        parser->skipping = parser->skip_size || parser->arguments_left;
        return RESP_PARSED_NOTHING;
    }
    size_t at = 0;
    uint64_t length;
    enum line line = read_bulk_header(input, &at, &length);
    if (line != LINE_WHOLE)
        return line == LINE_PARTIAL ? RESP_PARSED_PARTIAL
                                    : malformed(request, "invalid bulk length");
    request->size = at;
    parser->skip_size = length + 2;
    parser->arguments_left--;
    return RESP_PARSED_NOTHING;
}

/* Goes over the `left` bulk strings that start at `at`. `arguments` may be NULL. */
static enum resp_parsed walk_bulks(struct resp_parser *parser, struct slice input, size_t at,
                                   uint64_t left, struct resp_arguments *arguments,
                                   struct resp_request *request)
{
    for (; left; left--) {
        size_t body = at;
        uint64_t length = 0;
        enum line line = read_bulk_header(input, &body, &length);
        if (line == LINE_INVALID)
            return malformed(request, "invalid bulk length");
        size_t end = body + length + 2;
        if (line == LINE_WHOLE && (length > VALUE_SIZE_MAX || end > RESP_REQUEST_SIZE_MAX)) {
            request->size = body;
            return too_large(
                parser, length + 2, left - 1, request,
                length > VALUE_SIZE_MAX
                    ? "an argument is larger than the limit for a value, 16 MiB"
                    : "the request is larger than the limit for a transaction, 64 MiB");
        }
        if (line == LINE_PARTIAL || end > input.size) {
            *parser = (struct resp_parser){.checked_size = at, .arguments_left = left};
            return RESP_PARSED_PARTIAL;
        }
        if (input.data[end - 2] != '\r' || input.data[end - 1] != '\n')
            return malformed(request, "a bulk string is longer than announced");
        if (arguments)
            add_argument(arguments, input.data + body, length);
        at = end;
    }
    request->size = at;
    return RESP_PARSED_REQUEST;
}

static enum resp_parsed parse_array(struct resp_parser *parser, struct slice input,
                                    struct resp_arguments *arguments, struct resp_request *request)
{
    /* The input may move while a request arrives, so its arguments are noted in one last pass. */
    if (parser->arguments_left) {
        enum resp_parsed parsed =
            walk_bulks(parser, input, parser->checked_size, parser->arguments_left, NULL, request);
        if (parsed != RESP_PARSED_REQUEST)
            return parsed;
        *parser = (struct resp_parser){0};
    }

    bool negative = input.size > 1 && input.data[1] == '-';
    size_t at = negative ? 2 : 1;
    uint64_t count;
    enum line line = read_length(input, &at, &count);
    if (line != LINE_WHOLE)
        return line == LINE_PARTIAL ? RESP_PARSED_PARTIAL
                                    : malformed(request, "invalid multibulk length");
    if (negative || count == 0) {
        request->size = at;
        return RESP_PARSED_NOTHING;
    }
    if (count > RESP_ARGUMENTS_MAX) {
        request->size = at;
        return too_large(parser, 0, count, request,
                         "the request has more arguments than the limit, 4194304");
    }
    return walk_bulks(parser, input, at, count, arguments, request);
}

/* --- Inline commands --- */

static bool is_space(uint8_t byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

static int hex_value(uint8_t byte)
{
    if (is_digit(byte))
        return byte - '0';
    byte |= 0x20;
    return byte >= 'a' && byte <= 'f' ? byte - 'a' + 10 : -1;
}

/* The byte that the text at `*at` stands for, between `quote`s. */
static uint8_t read_quoted_byte(struct slice line, size_t *at, uint8_t quote)
{
    const uint8_t *text = line.data + *at;
    size_t left = line.size - *at;
    if (text[0] != '\\' || left < 2 || (quote == '\'' && text[1] != '\'')) {
        *at += 1;
        return text[0];
    }
    if (text[1] == 'x' && left >= 4 && hex_value(text[2]) >= 0 && hex_value(text[3]) >= 0) {
        *at += 4;
        return (uint8_t)(hex_value(text[2]) * 16 + hex_value(text[3]));
    }
    *at += 2;
    static const char letters[] = {'n', 'r', 't', 'b', 'a'};
    const char *letter = memchr(letters, text[1], sizeof letters);
    return letter ? (uint8_t) "\n\r\t\b\a"[letter - letters] : text[1];
}

/* Writes the word at `*at` to `*to`, without its quotes, and moves both on. */
static bool unquote_word(struct slice line, size_t *at, uint8_t **to)
{
    while (*at < line.size && !is_space(line.data[*at])) {
        uint8_t byte = line.data[(*at)++];
        if (byte != '"' && byte != '\'') {
            *(*to)++ = byte;
            continue;
        }
        while (*at < line.size && line.data[*at] != byte)
            *(*to)++ = read_quoted_byte(line, at, byte);
        if (*at == line.size)
            return false;
        return ++*at == line.size || is_space(line.data[*at]);
    }
    return true;
}

static bool split_line(struct slice line, struct resp_arguments *arguments)
{
    uint8_t *copy = NULL;
    if (memchr(line.data, '"', line.size) || memchr(line.data, '\'', line.size)) {
        struct resp_unquoted *unquoted = allocate(sizeof *unquoted + line.size);
        unquoted->next = arguments->unquoted;
        arguments->unquoted = unquoted;
        copy = unquoted->bytes;
    }
    for (size_t at = 0; at < line.size;) {
        if (is_space(line.data[at])) {
            at++;
        } else if (copy) {
            const uint8_t *word = copy;
            if (!unquote_word(line, &at, &copy))
                return false;
            add_argument(arguments, word, (size_t)(copy - word));
        } else {
            size_t start = at;
            while (at < line.size && !is_space(line.data[at]))
                at++;
            add_argument(arguments, line.data + start, at - start);
        }
    }
    return true;
}

static enum resp_parsed parse_inline(struct resp_parser *parser, struct slice input,
                                     struct resp_arguments *arguments, struct resp_request *request)
{
    size_t size = min_u64(input.size, RESP_INLINE_SIZE_MAX);
    const uint8_t *newline =
        memchr(input.data + parser->checked_size, '\n', size - parser->checked_size);
    if (!newline) {
        parser->checked_size = size;
        return size < RESP_INLINE_SIZE_MAX
                   ? RESP_PARSED_PARTIAL
                   : malformed(request, "too big inline request; the limit is 64 KiB");
    }
    parser->checked_size = 0;
    request->size = (size_t)(newline - input.data) + 1;

    size_t count = arguments->count;
    if (!split_line(slice_of(input.data, request->size - 1), arguments))
        return malformed(request, "unbalanced quotes in request");
    return arguments->count > count ? RESP_PARSED_REQUEST : RESP_PARSED_NOTHING;
}

enum resp_parsed resp_parse_request(struct resp_parser *parser, struct slice input,
                                    struct resp_arguments *arguments, struct resp_request *request)
{
    *request = (struct resp_request){0};
    if (parser->skipping)
        return skip(parser, input, request);

    size_t count = arguments->count;
    enum resp_parsed parsed = input.data[0] == '*'
                                  ? parse_array(parser, input, arguments, request)
                                  : parse_inline(parser, input, arguments, request);
    if (parsed != RESP_PARSED_REQUEST)
        arguments->count = count;
    return parsed;
}

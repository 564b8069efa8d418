#include "client/cli/shell/display.h"

#include <inttypes.h>
#include <stdio.h>

#include "client/cli/output.h"

#define INDENT_MAX 200

/* Takes what comes before the first `separator` off *rest. False if there was no separator. */
static bool take_until(struct slice *rest, uint8_t separator, struct slice *part)
{
    const uint8_t *end = rest->size ? memchr(rest->data, separator, rest->size) : NULL;
    *part = slice_of(rest->data, end ? (size_t)(end - rest->data) : rest->size);
    *rest = end ? slice_of(end + 1, rest->size - part->size - 1) : slice_of(NULL, 0);
    return end != NULL;
}

static void append_quoted(struct slice bytes, struct buffer *out)
{
    buffer_format(out, "\"");
    for (bool more = true; more;) {
        struct slice part;
        more = take_until(&bytes, '"', &part);
        output_escape(part, out);
        buffer_format(out, "%s\"", more ? "\\" : "");
    }
}

static void append_lines(struct slice text, struct buffer *out)
{
    while (text.size) {
        struct slice line;
        take_until(&text, '\n', &line);
        line.size -= line.size && line.data[line.size - 1] == '\r';
        output_escape(line, out);
        buffer_format(out, "\n");
    }
}

static void append_value(struct reply reply, int indent, struct buffer *out);

static void append_elements(struct reply list, int indent, struct buffer *out)
{
    bool is_map = list.type == REPLY_MAP;
    size_t count = is_map ? list.count / 2 : list.count;
    int width = snprintf(NULL, 0, "%zu", count);
    struct reply element;
    for (size_t i = 0; i < count && reply_next(&list, &element); i++) {
        buffer_format(out, "%s%*s%*zu%c ", i ? "\n" : "", i ? indent : 0, "", width, i + 1,
                      is_map ? '#' : ')');
        append_value(element, indent + width + 2, out);
        if (is_map && reply_next(&list, &element)) {
            buffer_format(out, " => ");
            append_value(element, indent + width + 2, out);
        }
    }
}

static void append_value(struct reply reply, int indent, struct buffer *out)
{
    switch (reply.type) {
    case REPLY_BULK:
        append_quoted(reply.text, out);
        break;
    case REPLY_NIL:
        buffer_format(out, "(nil)");
        break;
    case REPLY_INTEGER:
    case REPLY_BOOLEAN:
        buffer_format(out, "(integer) %" PRId64, reply.integer);
        break;
    case REPLY_ARRAY:
    case REPLY_MAP:
    case REPLY_SET:
    case REPLY_PUSH:
        if (reply.count && indent < INDENT_MAX)
            append_elements(reply, indent, out);
        else
            buffer_format(out, "%s", reply.count ? "..." : "(empty)");
        break;
    default:
        buffer_format(out, "%s", reply.type == REPLY_ERROR ? "(error) " : "");
        output_escape(reply.text, out);
    }
}

void display_reply(struct reply reply, bool as_lines, struct buffer *out)
{
    if (as_lines && reply.type == REPLY_BULK) {
        append_lines(reply.text, out);
        return;
    }
    append_value(reply, 0, out);
    buffer_format(out, "\n");
}

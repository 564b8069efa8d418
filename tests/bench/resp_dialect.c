/* GET and SET, byte for byte the same for Catena and for Redis. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/resp/reply.h"
#include "tests/bench/load.h"

static void send_inline(struct load_connection *connection, const char *command)
{
    if (!*command)
        return;
    buffer_append(&connection->output, slice_of_text(command));
    buffer_append(&connection->output, slice_of_text("\r\n"));
    connection->replies_due++;
}

static void open_resp(struct load_connection *connection)
{
    connection->state = allocate(sizeof(struct reply_parser));
    send_inline(connection, connection->settings->greeting);
}

static void close_resp(struct load_connection *connection)
{
    free(connection->state);
}

static void request(struct load_connection *connection, struct slice key, const struct slice *value)
{
    struct buffer *output = &connection->output;
    buffer_reserve(output, 4 * RESP_PIECE_SIZE_MAX + key.size + (value ? value->size : 0));
    buffer_append(output, slice_of_text(value ? "*3\r\n$3\r\nSET\r\n" : "*2\r\n$3\r\nGET\r\n"));
    resp_encode_argument(output, key);
    if (value)
        resp_encode_argument(output, *value);
    connection->replies_due++;
}

static void end_round(struct load_connection *connection)
{
    if (connection->round_has_write)
        send_inline(connection, connection->settings->after_writes);
}

static bool receive(struct load_connection *connection, struct error *error)
{
    struct buffer *input = &connection->input;
    struct reply reply;
    size_t taken = 0;
    for (size_t size; taken < input->size; taken += size, connection->replies_due--) {
        enum reply_progress progress = reply_parse(
            connection->state, slice_of(input->data + taken, input->size - taken), &reply, &size);
        if (progress == REPLY_INCOMPLETE)
            break;
        if (progress == REPLY_MALFORMED || connection->replies_due == 0)
            return FAIL(error, ERROR_DAMAGED, "the server sent what is no reply");
        if (reply.type == REPLY_ERROR)
            return FAIL(error, ERROR_IO, "%.*s", (int)reply.text.size, (char *)reply.text.data);
        if (reply.type == REPLY_NIL)
            return FAIL(error, ERROR_NOT_FOUND, "a key is missing; use --fill first");
    }
    buffer_consume(input, taken);
    return true;
}

const struct dialect resp_dialect = {open_resp, close_resp, request, end_round, receive};

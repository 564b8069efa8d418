#include "node/server/connection.h"

void server_connection_receive(struct server_connection *connection)
{
    struct conversation *conversation = &connection->conversation;
    if (!conversation_wants_input(conversation))
        return;
    size_t capacity;
    uint8_t *room = conversation_input_room(conversation, &capacity);
    ssize_t size = stream_read(connection->stream, room, capacity);
    conversation_received(conversation, size == STREAM_ENDED ? 0 : (size_t)size);
    if (size == STREAM_ENDED)
        conversation_end_input(conversation);
}

bool server_connection_send(struct server_connection *connection)
{
    struct slice bytes = outbox_sendable(&connection->conversation.outbox);
    if (bytes.size == 0 || connection->congested)
        return true;
    ssize_t size = stream_write(connection->stream, &bytes, 1);
    if (size == STREAM_ENDED)
        return false;
    connection->congested = (size_t)size < bytes.size;
    if (size)
        conversation_sent(&connection->conversation, (size_t)size);
    return true;
}

void server_connection_watch(struct server_connection *connection)
{
    unsigned events = conversation_wants_input(&connection->conversation) ? STREAM_READABLE : 0;
    stream_watch(connection->stream, connection->congested ? events | STREAM_WRITABLE : events);
}

/* Moves bytes between a client's stream and its conversation. The stream's loop only. */
#pragma once

#include "node/server/conversation.h"

struct server_connection {
    struct stream *stream;
    bool congested; /* the stream did not take all, and has not turned writable since */
    struct conversation conversation;
};

/* One read, if the conversation wants any. */
void server_connection_receive(struct server_connection *connection);

/* One write, if anything may go. False if the client is gone. */
bool server_connection_send(struct server_connection *connection);

/* Asks the stream for the events that the conversation has use for. */
void server_connection_watch(struct server_connection *connection);

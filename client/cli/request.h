/* One command to one node, with a connection of its own, for the commands of an operator that the
 * library has no call for. One thread at a time. */
#pragma once

#include "client/lib/channel.h"

/* The password that every connection of this process presents from now on; empty for none. Set it
 * before there are other threads. */
void request_set_password(const char *password);
const char *request_password(void);

/* Likewise, makes every connection use TLS and trust this file; or be plain, if it is empty. */
bool request_set_tls(const char *ca_path, struct error *error);

/* catena_connect, with both. */
bool request_connect(const char *addresses, const char *options, catena **db, struct error *error);

/* Adds to a refusal of the password where the command takes one from. False. */
bool request_fail_denied(struct error *error);

/* A zeroed struct is closed, and it must not move while it is open. */
struct node_request {
    struct client_io io;
    struct channel channel;
    struct reply reply; /* valid until the next call */
};

/* Queues the command, whose words end with NULL, opening the connection if need be. */
bool request_send(struct node_request *request, const char *address, const char *const *words,
                  struct error *error);

/* Also waits for the reply. An error reply fails too: as ERROR_INVALID if it is final, and as
 * ERROR_BUSY if the same command may work later. */
bool request_call(struct node_request *request, const char *address, const char *const *words,
                  uint64_t timeout_ms, struct error *error);

void request_close(struct node_request *request);

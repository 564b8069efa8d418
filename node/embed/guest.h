/* A connection to the node from its own process. Requests run on the caller's thread, through the
 * same conversation as any client's, so the same rules hold. It may outlive the node.
 * One thread at a time. */
#pragma once

#include "client/lib/home.h"
#include "node/embed/lobby.h"

struct guest;

/* NULL if the node has stopped. */
struct guest *guest_new(struct lobby *lobby);

/* Aborts its transaction. */
void guest_free(struct guest *guest);

/* As a client_io's. Receiving is what runs the requests. */
ssize_t guest_send(struct guest *guest, struct slice bytes);
ssize_t guest_receive(struct guest *guest, void *to, size_t capacity);

/* Has the eventfd written to when it is worth receiving, or sending if `for_writing`. False if that
 * is so already; otherwise guest_stop_waiting follows, and says whether it was written to. */
bool guest_start_waiting(struct guest *guest, bool for_writing, int doorbell);
bool guest_stop_waiting(struct guest *guest);

/* As a client_home's. */
bool guest_get(struct guest *guest, struct slice key, struct buffer *value, bool *found);
enum direct_result guest_put(struct guest *guest, struct direct_put *put);

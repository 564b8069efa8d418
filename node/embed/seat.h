/* An executor that the application's threads use in turn, and the conversations that run on it.
 * Each guest has a seat to itself until there are too many, so that its mutex is contended only by
 * the node's sweep. Whoever holds the mutex is the executor's thread. */
#pragma once

#include <pthread.h>

#include "common/base/list.h"
#include "node/node.h"
#include "node/server/conversation.h"

struct seat {
    _Alignas(CACHE_LINE) pthread_mutex_t mutex;
    struct node *node; /* NULL once it has stopped; the rest is then destroyed */
    struct list conversations;
    struct request_batch batch;
    struct executor executor;
};

struct seated_conversation {
    struct conversation conversation;
    struct list in_seat;
};

struct seat *seat_new(struct node *node);

/* It has been closed. */
void seat_free(struct seat *seat);

/* For the rest, the caller holds the mutex, and the seat has its node. */

/* Ends every conversation, and lets go of the node. */
void seat_close(struct seat *seat);

void seat_add(struct seat *seat, struct seated_conversation *seated);
void seat_remove(struct seated_conversation *seated);

/* Takes a new outlook. True if the generation or the demotions rose, which may have ended any
 * conversation. */
bool seat_look(struct seat *seat);

/* Runs what can run, and releases the replies that may go. */
void seat_advance(struct seat *seat, struct conversation *conversation);

/* Advances the conversations that must not depend on their thread's return: they hold locks, a
 * place in line, or parked replies. True if one had reached a deadline. */
bool seat_sweep(struct seat *seat);

/* Where the application's threads meet the node: it hands out seats, wakes the threads that wait
 * for the chain or a lock, and watches the deadlines of those that are away. It outlives the node.
 *
 * The node's loop never waits for a seat, since a thread may hold one through a huge transaction.
 * Any thread, unless a call says otherwise. */
#pragma once

#include "node/embed/seat.h"

/* With the workers and the node's own needs, this fits the engine's limit on threads. */
#define SEATS_MAX 128

struct lobby;

struct lobby *lobby_new(void);

/* It was never opened, or has been closed; and no seat is taken. */
void lobby_free(struct lobby *lobby);

/* On the node's loop. Closing ends every conversation, and nothing uses the node afterwards. */
void lobby_open(struct lobby *lobby, struct node *node);
void lobby_close(struct lobby *lobby);

/* The seat with the fewest takers; NULL once the lobby has closed. */
struct seat *lobby_take_seat(struct lobby *lobby);
void lobby_leave_seat(struct lobby *lobby, const struct seat *seat);

/* As server_wake. */
void lobby_wake(struct lobby *lobby);

/* A thread's wish to be woken. */
struct sleeper {
    int doorbell;        /* an eventfd */
    uint64_t wake_count; /* from before its last look */
    struct hold hold;    /* a wake is of use only once this is reached... */
    uint64_t upheavals;  /* ...or the generation plus the demotions is no longer this */
    struct list in_lobby;
};

uint64_t lobby_wake_count(const struct lobby *lobby);

/* False, and the sleeper is not added, if there has been a wake since its count. */
bool lobby_add_sleeper(struct lobby *lobby, struct sleeper *sleeper);

/* True if its doorbell was rung. */
bool lobby_remove_sleeper(struct lobby *lobby, struct sleeper *sleeper);

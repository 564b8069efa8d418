/* The life of a link, which is the same on every transport: it opens in time or fails; a failure is
 * reported once, and never from inside a call; and a link that is closed from its own callback
 * keeps its memory until that callback has returned.
 *
 * Everything runs on one loop. */
#pragma once

#include "common/base/list.h"
#include "node/transport/transport.h"

#define LINK_BACKLOG_SIZE_MAX (8 * MIB)
#define LINK_DIAL_TIMEOUT_MS 2000
#define LINK_ACCEPT_TIMEOUT_MS 5000
#define LINK_STRANGERS_MAX 32

/* What each side says first: eight bytes that name the protocol, and its version. */
#define LINK_PREAMBLE_SIZE 12

/* What the links of one transport share. */
struct link_host {
    struct runtime *runtime;
    struct ring ring;
    const struct transport_events *events;
    void *context;
    struct list strangers; /* accepted links that have not opened, oldest first */
    size_t stranger_count;
    uint64_t quiet_until_ns; /* about peers that speak something else */
};

struct link_life {
    struct link link;
    struct link_host *host;
    struct list in_strangers;
    struct task *report;
    void (*free)(struct link_life *);
    bool opened;
    bool failed;
    bool closed;
    bool in_use;
    bool wants_room;
    char reason[256];
};

void link_host_start(struct link_host *host, struct ring ring,
                     const struct transport_events *events, void *context);

/* Closes the links that the chain was never told about. */
void link_host_stop(struct link_host *host);

/* An accepted link may push out the oldest stranger, so that idle ones cannot lock peers out. */
void link_life_begin(struct link_life *life, struct link_host *host, const struct link_ops *ops,
                     void (*free)(struct link_life *), bool accepted);

/* The last step of a link's `close`. It calls `free`, now or in link_life_leave. */
void link_life_close(struct link_life *life);

/* The first reason stands. `ended` follows, or for a stranger just the close. */
void link_life_fail(struct link_life *life, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Once false, the link sends and delivers nothing. It may be asked until link_life_leave. */
static inline bool link_life_alive(const struct link_life *life)
{
    return !life->failed && !life->closed;
}

/* Go around any handler that calls back to the chain, as the next three functions do. */
void link_life_enter(struct link_life *life);
void link_life_leave(struct link_life *life);

void link_life_open(struct link_life *life);
void link_life_deliver(struct link_life *life, struct slice message);

/* Reports `drained`, if the chain was refused room since the last time. */
void link_life_offer_room(struct link_life *life);

/* The answer to link_has_room, given the state of the link's backlog. */
bool link_life_has_room(struct link_life *life, bool backlog_is_short);

/* Checks the arguments of link_send, and fails a link whose backlog is at the bound. False if the
 * message is to be dropped. */
bool link_life_may_send(struct link_life *life, struct slice message, const struct log_span *span,
                        size_t backlog_size);

void link_preamble_store(uint8_t preamble[LINK_PREAMBLE_SIZE]);

/* Fails the link unless the bytes start with this release's preamble. */
bool link_preamble_check(struct link_life *life, struct slice bytes);

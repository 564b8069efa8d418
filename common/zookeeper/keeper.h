/* Keeps one ZooKeeper session connected, for ever. It replaces a session that has expired, and also
 * one that stays away: a wiped or restored server silently refuses a client that has seen a newer
 * transaction, and only a new handle forgets that, or looks the servers' names up again.
 *
 * Calls and callbacks are on the loop. Whatever blocks is done on lanes. */
#pragma once

#include "common/zookeeper/session.h"

struct keeper;

struct keeper_events {
    /* Requests may be sent. Watches and ephemerals are gone if the session `is_new`. */
    void (*connected)(void *context, bool is_new);

    /* The session is being replaced: its open requests will never be answered. */
    void (*abandoned)(void *context);

    /* Never of the kind ANSWER_STATE. */
    void (*answered)(void *context, const struct answer *answer);
};

struct keeper *keeper_start(const struct zookeeper_settings *settings, struct runtime *runtime,
                            const struct keeper_events *events, void *context);

/* Blocks while the sessions close. NULL is allowed. */
void keeper_free(struct keeper *keeper);

/* NULL unless it is connected. */
struct zookeeper_session *keeper_session(const struct keeper *keeper);

/* The answer is an error that its receiver cannot mend. `connected` follows, after a pause. */
void keeper_distrust(struct keeper *keeper, const struct answer *answer);

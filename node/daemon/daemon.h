/* A node on the real disk, network and ZooKeeper, made from its settings. It handles no signal and
 * changes nothing about the process, so any program can host one. The loop's thread only. */
#pragma once

#include "node/daemon/settings.h"

struct daemon;

/* As in node_config. */
struct daemon_events {
    void (*stopped)(void *context, const struct error *error);
    void (*wake)(void *context);
};

/* The settings have been through daemon_settings_finish. It starts a thread for each worker beyond
 * the first. */
struct daemon *daemon_start(const struct daemon_settings *settings, struct loop *loop,
                            const struct daemon_events *events, void *context, struct error *error);

struct node *daemon_node(struct daemon *daemon);

/* A crash, as far as the data goes, unless the node has stopped. NULL is allowed. */
void daemon_free(struct daemon *daemon);

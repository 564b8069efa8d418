/* The metrics port: /metrics, /health and /ready. It runs on the chain's own loop, so an answer
 * shows that the loop turns. Main loop only. */
#pragma once

#include "node/metrics/exposition.h"

struct monitor;

struct monitor_settings {
    char listen_address[ADDRESS_SIZE];
    char password[PASSWORD_SIZE_MAX + 1]; /* of /metrics; padded with zeros, and may be empty */
};

struct monitor_config {
    struct monitor_settings settings;
    struct runtime *runtime;
    struct network *network;
    struct exposition_source (*look)(void *context); /* called for each request */
    void *context;
};

struct monitor *monitor_start(const struct monitor_config *config, struct error *error);

/* NULL is allowed. */
void monitor_free(struct monitor *monitor);

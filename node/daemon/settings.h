/* A node's settings as users give them, and what follows from them. Any thread. */
#pragma once

#include <limits.h>

#include "common/settings/settings.h"
#include "common/system/address.h"
#include "common/tls/context.h"
#include "common/zookeeper/zookeeper.h"
#include "node/metrics/monitor.h"
#include "node/node.h"
#include "node/transport/choice.h"

/* Unless `chain_port` says otherwise, it is this far above `port`. */
#define CHAIN_PORT_OFFSET 50

/* Where a node listens, and where others are told to find it. Empty or 0 where it was not given. */
struct port_settings {
    char host[HOST_SIZE];
    uint64_t port;
    char advertised_host[HOST_SIZE];
    uint64_t advertised_port;
};

struct daemon_settings {
    char data_dir[PATH_MAX];
    char queue_dir[PATH_MAX];
    struct port_settings client;
    struct port_settings chain;
    struct zookeeper_settings zookeeper;
    enum transport_choice transport;
    uint64_t workers;
    uint64_t busy_poll_us;
    char password_file[PATH_MAX];
    char read_password_file[PATH_MAX];
    char admin_password_file[PATH_MAX];
    char chain_secret_file[PATH_MAX];
    struct tls_files tls;
    bool allow_unauthenticated;
    char metrics_host[HOST_SIZE];
    uint64_t metrics_port; /* 0 for none */
    char metrics_password_file[PATH_MAX];
    struct monitor_settings monitor;
    struct node_settings node;
};

extern const struct settings_table daemon_settings_table;

/* Those that are given in place, and those in files. */
bool daemon_settings_passwords(const struct daemon_settings *settings, struct passwords *passwords,
                               struct error *error);

/* Fills in the rest of `node`: its addresses, its secrets, and its name if it has none. */
bool daemon_settings_finish(struct daemon_settings *settings, struct error *error);

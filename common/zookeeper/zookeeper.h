/* The registry of one chain, on a real ZooKeeper:
 *
 *   /catena/CHAIN/view          the view record
 *   /catena/CHAIN/nodes/HEXID   a node's report, which is ephemeral
 *
 * Parents are made whenever they turn out to be missing. With a password, /catena/CHAIN and all in
 * it belong to the digest identity CHAIN:PASSWORD alone. Calls come from the runtime's loop, and
 * only zookeeper_free ever blocks it. */
#pragma once

#include <limits.h>

#include "common/base/error.h"
#include "common/base/product.h"
#include "common/seam/registry.h"
#include "common/seam/runtime.h"

#define ZOOKEEPER_SERVERS_SIZE 2048
#define CHAIN_NAME_SIZE 64

struct zookeeper_settings {
    char servers[ZOOKEEPER_SERVERS_SIZE];
    char chain[CHAIN_NAME_SIZE];
    uint64_t session_timeout_ms;
    char password[PASSWORD_SIZE_MAX + 1]; /* empty for none */
    char password_file[PATH_MAX];         /* for the program, which reads it into `password` */
};

/* For the settings table of a program whose values, `owner`, have one of those named `zookeeper`.
 */
#define ZOOKEEPER_SERVERS_SETTING(owner)                                \
    SETTING_FIELD("zookeeper", SETTING_TEXT, owner, zookeeper.servers), \
        .check = zookeeper_check_servers, .placeholder = "HOST:PORT,..."
#define ZOOKEEPER_CHAIN_SETTING(owner)                                              \
    SETTING_FIELD("chain", SETTING_TEXT, owner, zookeeper.chain),                   \
        .initial = "default", .check = zookeeper_check_name, .placeholder = "NAME", \
        .help = "the chain's name, which tells it from others on the same ZooKeeper"
#define ZOOKEEPER_TIMEOUT_SETTING(owner)                                                          \
    SETTING_FIELD("zookeeper_timeout_ms", SETTING_DURATION, owner, zookeeper.session_timeout_ms), \
        .initial = "6000", .minimum = 100, .maximum = 3600 * 1000,                                \
        .help = "the session timeout to ask of ZooKeeper; a failover does not wait for it"
#define ZOOKEEPER_PASSWORD_SETTING(owner)                                                       \
    SETTING_FIELD("zookeeper_password", SETTING_TEXT, owner, zookeeper.password),               \
        .secret = true, .placeholder = "SECRET",                                                \
        .help = "keeps others from this chain's part of ZooKeeper; the same on every node and " \
                "coordinator"
#define ZOOKEEPER_PASSWORD_FILE_SETTING(owner)                                              \
    SETTING_FIELD("zookeeper_password_file", SETTING_TEXT, owner, zookeeper.password_file), \
        .placeholder = "FILE", .help = "a file that holds `zookeeper_password`"

/* "HOST:PORT[,HOST:PORT]..." */
bool zookeeper_check_servers(const char *servers, struct error *error);

/* Letters, digits, '.', '_' and '-', beginning with a letter or a digit. */
bool zookeeper_check_name(const char *name, struct error *error);

/* Connects once it is started, and keeps trying. The settings have passed their checks. */
struct registry *zookeeper_new(const struct zookeeper_settings *settings, struct runtime *runtime);

/* Ends the session, which withdraws the report. A silent server makes that take a few seconds.
 * Not from one of the registry's callbacks. NULL is allowed. */
void zookeeper_free(struct registry *registry);

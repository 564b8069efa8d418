/* The options of all commands, as one table, and the cluster that they point at. */
#pragma once

#include <limits.h>

#include "client/cli/bench/picker.h"
#include "common/base/product.h"
#include "common/settings/program.h"
#include "common/zookeeper/zookeeper.h"

#define OPERANDS_MAX 4

/* A number that was not given, and has no default, is 0. */
struct options {
    char dir[PATH_MAX];
    char connect[4096];
    char password_file[PATH_MAX];
    char tls_ca_file[PATH_MAX];
    uint64_t timeout_ms;
    uint64_t nodes;
    uint64_t port;
    char zookeeper[ZOOKEEPER_SERVERS_SIZE];
    struct buffer set;
    char report[PATH_MAX];
    char control[PATH_MAX];
    char queue_dir[PATH_MAX];
    enum level level;
    uint64_t limit;
    bool reverse;
    bool escaped;
    bool raw;
    bool json;
    bool watch;
    bool yes;
    bool list;
    bool verify_only;

    char data_dir[PATH_MAX];
    uint64_t keys;
    uint64_t value_size;
    enum distribution distribution;
    uint64_t threads;
    uint64_t depth;
    uint64_t duration_ms;
    bool keep;

    size_t operand_count;
    const char *operands[OPERANDS_MAX]; /* after the command's name; NULL where there is none */
};

extern const struct settings_table options_table;
extern const char *const level_names[];
extern const char *const distribution_names[];

/* Appends "HOST:PORT,...": those of --connect, or of the nodes that are running in --dir. */
bool options_addresses(const struct options *options, struct buffer *addresses,
                       struct error *error);

/* Makes the process use the password of --password-file, or else of CATENA_PASSWORD, or else the
 * strongest of those stored in --dir. */
bool options_use_password(const struct options *options, struct error *error);

/* Likewise for --tls-ca-file, CATENA_TLS_CA_FILE and --dir. */
bool options_use_tls(const struct options *options, struct error *error);

struct picture;
bool options_picture(const struct options *options, struct picture *picture, struct error *error);

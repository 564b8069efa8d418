#include "coordinator/settings.h"

#include "common/view/view.h"

#define FIELD(field, type) SETTING_FIELD(#field, type, struct coordinator_options, field)

static const struct setting rows[] = {
    {ZOOKEEPER_SERVERS_SETTING(struct coordinator_options),
     .help = "the ZooKeeper servers; required"},
    {ZOOKEEPER_CHAIN_SETTING(struct coordinator_options)},
    {ZOOKEEPER_TIMEOUT_SETTING(struct coordinator_options)},
    {ZOOKEEPER_PASSWORD_SETTING(struct coordinator_options)},
    {ZOOKEEPER_PASSWORD_FILE_SETTING(struct coordinator_options)},
    {FIELD(min_replicas, SETTING_NUMBER), .initial = "2", .minimum = 1, .maximum = MEMBERS_MAX,
     .help = "with fewer members than this, the chain refuses writes"},
    {FIELD(initial_nodes, SETTING_NUMBER), .initial = "1", .minimum = 1, .maximum = MEMBERS_MAX,
     .help = "a new chain forms once this many nodes are there; later ones join at the tail"},
    {FIELD(failure_timeout_ms, SETTING_DURATION), .initial = "500", .minimum = 50,
     .maximum = DURATION_MAX_MS,
     .help = "how long a member may be silent; the same on every node and coordinator"},
    {FIELD(recovery_wait_ms, SETTING_DURATION), .initial = "30000", .maximum = DURATION_MAX_MS,
     .help = "after every member has crashed, how long to wait for those that may hold more"},
};

const struct settings_table coordinator_options_table = {rows, COUNT_OF(rows),
                                                         sizeof(struct coordinator_options)};

#include "client/cli/options.h"

#include "client/cli/local/services.h"
#include "client/cli/picture.h"

#define FIELD(field, type) SETTING_FIELD(#field, type, struct options, field)

const char *const level_names[] = {[LEVEL_BUFFERED] = "buffered",
                                   [LEVEL_REPLICATED] = "replicated",
                                   [LEVEL_DURABLE] = "durable",
                                   NULL};

static const struct setting rows[] = {
    {FIELD(dir, SETTING_TEXT), .placeholder = "DIR", .help = "the directory of a local cluster"},
    {FIELD(connect, SETTING_TEXT), .placeholder = "HOST:PORT,...", .check = zookeeper_check_servers,
     .help = "the client address of any node of a cluster"},
    {FIELD(nodes, SETTING_NUMBER), .minimum = 1, .maximum = MEMBERS_MAX,
     .help = "how many nodes, from 1 to 9; 3 for a new cluster"},
    {FIELD(port, SETTING_NUMBER), .minimum = 1, .maximum = UINT16_MAX - LOCAL_PORT_COUNT + 1,
     .placeholder = "PORT",
     .help = "the first of 100 ports; node nK takes clients on PORT + K; 7400 for a new cluster"},
    {FIELD(zookeeper, SETTING_TEXT), .placeholder = "HOST:PORT,...",
     .check = zookeeper_check_servers,
     .help = "the cluster's ZooKeeper, if `up` is not to start one"},
    {FIELD(set, SETTING_LIST), .placeholder = "KEY=VALUE",
     .help = "store a setting of catenad or catena-coordinator; may be repeated"},
    {FIELD(report, SETTING_TEXT), .placeholder = "FILE.html",
     .help = "also write the verdicts, with timelines, as a web page"},
    {FIELD(control, SETTING_TEXT), .placeholder = "SCRIPT",
     .help = "a program that kills, starts, pauses and wipes nodes; see deploy/drill-control"},
    {FIELD(list, SETTING_SWITCH), .help = "print the drills, and run none"},
    {FIELD(level, SETTING_CHOICE), .initial = "replicated", .choices = level_names,
     .help = "how safe a commit must be before it is answered, or read"},
    {FIELD(limit, SETTING_NUMBER), .minimum = 1, .maximum = INT64_MAX,
     .help = "print at most this many keys"},
    {FIELD(reverse, SETTING_SWITCH), .help = "go from the highest key down"},
    {FIELD(escaped, SETTING_SWITCH),
     .help =
         "keys and values are given as `range` prints them, with \\\\, \\n, \\r, \\t and \\xHH"},
    {FIELD(raw, SETTING_SWITCH), .help = "print exactly the value's bytes, with no newline"},
    {FIELD(json, SETTING_SWITCH), .help = "print JSON, one object a line"},
    {FIELD(watch, SETTING_SWITCH), .help = "show it again every second, until interrupted"},
    {FIELD(yes, SETTING_SWITCH), .help = "do not ask for confirmation"},
    {FIELD(timeout_ms, SETTING_DURATION), .initial = "60s", .minimum = 1, .maximum = 86400 * 1000,
     .help = "how long to wait while nothing moves"},
};

const struct settings_table options_table = {rows, COUNT_OF(rows), sizeof(struct options)};

bool options_addresses(const struct options *options, struct buffer *addresses, struct error *error)
{
    struct local_cluster cluster;
    if (*options->dir)
        return local_load(options->dir, &cluster, error) &&
               local_addresses(&cluster, addresses, error);
    buffer_format(addresses, "%s", options->connect);
    return true;
}

bool options_picture(const struct options *options, struct picture *picture, struct error *error)
{
    struct buffer addresses = {0};
    bool taken = options_addresses(options, &addresses, error) &&
                 picture_take((char *)addresses.data,
                              min_u64(options->timeout_ms, PICTURE_TIMEOUT_MS), picture, error);
    buffer_free(&addresses);
    return taken;
}

/* What a drill can do to processes and disks: by itself on a local cluster, or through an
 * operator's script. A lever that was pulled has not always worked, so the caller checks its
 * effect. Main thread only; the calls block. */
#pragma once

#include "client/cli/local/layout.h"
#include "client/cli/options.h"
#include "client/cli/picture.h"

enum lever {
    LEVER_KILL,
    LEVER_STOP, /* gracefully */
    LEVER_START,
    LEVER_PAUSE,
    LEVER_RESUME,
    LEVER_WIPE,
    LEVER_STOP_ZOOKEEPER,
    LEVER_START_ZOOKEEPER,
};

struct levers {
    const struct options *options;
    bool is_local; /* there is a directory, and no script */
    struct local_cluster cluster;
    const char *zookeeper; /* its servers, or "" if they are not known */
};

/* `levers` must not move afterwards. */
bool levers_open(struct levers *levers, const struct options *options, struct error *error);

/* These say why not, if the levers cannot act on every member, or on ZooKeeper. */
bool levers_reach_members(const struct levers *levers, const struct picture *picture,
                          struct error *error);
bool levers_reach_zookeeper(const struct levers *levers, struct error *error);

/* `node` is NULL for ZooKeeper. */
bool levers_pull(struct levers *levers, enum lever lever, const struct member *node,
                 struct error *error);

/* True if any of its servers does. */
bool levers_zookeeper_serves(const struct levers *levers);

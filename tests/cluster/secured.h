/* Passwords, a chain secret, a ZooKeeper password and TLS for a test's cluster:
 *
 *   cluster_up(cluster, 3, cluster_secure(cluster, NULL));
 *
 * From then on cluster_connect, and so the load, give the password and use TLS. */
#pragma once

#include "tests/cluster/cluster.h"

/* Every secret holds this, so one search finds any that leaks. */
#define SECRET_MARK "hush"
#define SECURED_PASSWORD "client-" SECRET_MARK
#define SECURED_CHAIN_SECRET "the-chains-own-" SECRET_MARK
#define SECURED_ZOOKEEPER_PASSWORD "zookeeper-" SECRET_MARK

/* Makes ca.pem, node.pem and node.key in the sandbox, and returns the settings. `names` are as in
 * certificate_plan. */
const char *cluster_secure(struct cluster *cluster, const char *names);

/* The path of a file in the sandbox. */
const char *cluster_file(struct cluster *cluster, const char *name);

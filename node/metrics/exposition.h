/* A node's figures in Prometheus's text format; docs/monitoring.md lists them. It reads what the
 * node keeps anyway, and waits for no worker. Main loop only. */
#pragma once

#include "common/base/buffer.h"
#include "node/server/server.h"

struct exposition_source {
    const struct server_config *server; /* as server_config_of gives it */
    struct engine *engine;              /* NULL until the data is open */
    uint64_t cache_size;
    uint64_t queue_size;
};

/* True if the node would answer a read now: it is in an active view, and has its lease. */
bool exposition_is_ready(const struct exposition_source *source);

void exposition_write(const struct exposition_source *source, struct buffer *out);

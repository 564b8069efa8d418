/* A node's part in the chain, from its start to its stop: it opens the data, wires the protocol's
 * modules together, and drives them from the loop. Main loop only. */
#pragma once

#include "common/seam/registry.h"
#include "node/chain/standing.h"
#include "node/transport/transport.h"
#include "node/txn/engine.h"

struct chain;

struct chain_events {
    /* The data is open. This comes once, and the engine lasts until chain_free. */
    void (*engine)(void *context, struct engine *engine);
    /* Whatever waits on the standing, a lock or the log should look again. Any thread. */
    void (*wake)(void *context);
    /* It serves and writes nothing any more. `error` is NULL after chain_stop or a removal. */
    void (*stopped)(void *context, const struct error *error);
};

struct chain_config {
    struct member self; /* the chain supplies the ID and the incarnation */
    const char *listen_address;
    const char *secret; /* that peers must prove; it may be empty */
    uint64_t pid;
    uint64_t queue_size;
    uint64_t failure_timeout_ms;
    uint64_t disk_timeout_ms;
    uint64_t persist_interval_ms;
    struct engine_settings engine;

    /* Waking the loop costs another thread a system call. So while commits keep coming that no
     * reply waits for, the loop takes them by a timer. */
    bool gathers;

    struct runtime *runtime;
    struct disk *disk;
    struct disk *queue_disk;     /* NULL unless the queue has a directory of its own */
    struct transport *transport; /* both NULL for a node on its own */
    struct registry *registry;
    struct standing *standing;
    const struct chain_events *events;
    void *context;
};

/* A chain member opens its data only once ZooKeeper shows that it is in the right cluster. */
struct chain *chain_start(const struct chain_config *config, struct error *error);

/* As node_stop. */
void chain_stop(struct chain *chain, bool hand_over);

/* Writes nothing. NULL is allowed. */
void chain_free(struct chain *chain);

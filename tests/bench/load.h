/* A closed-loop load generator, the same for every server. Each connection sends a round of
 * requests and waits for all of their replies before it sends the next. A dialect is one wire
 * protocol.
 *
 * One thread. Any error reply or broken connection is a failure. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

struct load_settings {
    uint64_t port;
    unsigned dialect;
    uint64_t connections;
    uint64_t depth;
    uint64_t duration_ms;
    uint64_t read_percent;
    uint64_t keys;
    uint64_t value_size;
    bool fill;
    char greeting[64];
    char after_writes[64];
};

struct load_connection {
    const struct load_settings *settings;
    int socket;
    struct buffer input;
    struct buffer output;
    size_t replies_due;
    uint64_t begun_ns; /* of the round */
    uint64_t round_size;
    bool round_has_write;
    void *state; /* the dialect's */
};

/* Each call may append to the output, and keeps replies_due up to date. */
struct dialect {
    void (*open)(struct load_connection *);
    void (*close)(struct load_connection *);

    /* A read if `value` is NULL. The key lasts only for the call. */
    void (*request)(struct load_connection *, struct slice key, const struct slice *value);
    void (*end_round)(struct load_connection *);

    /* Consumes what it can of the input. A read that finds nothing is a failure. */
    bool (*receive)(struct load_connection *, struct error *);
};

extern const struct dialect resp_dialect;
extern const struct dialect etcd_dialect;

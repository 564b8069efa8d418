/* A server on the real engine, with streams in memory and a chain that the test drives by hand.
 *
 * Replies are compared as text: OK, 3, nil, 'value', [1 'a'], an error's first word as -ERR, a zero
 * byte as _, a long value as <5000 bytes>, and <closed> once the server has closed the stream.
 * RESP3 adds {'map' 1} and <'push'>. */
#pragma once

#include "node/server/server.h"
#include "tests/support/cmocka.h"
#include "tests/support/sim_disk.h"
#include "tests/support/sim_runtime.h"

#define REPLY_TIMEOUT_MS 1000
#define IDLE_MS 300
#define TRANSACTION_LIMIT (20 * MIB)

struct peer {
    struct stream stream;
    struct list in_rig;
    struct sim_event event;
    stream_ready_fn *ready;
    void *context;
    unsigned watched;

    struct buffer requests;
    size_t read_size; /* of the requests */
    struct buffer replies;
    size_t window; /* writes stop when the replies reach this size */
    size_t write_count;
    bool half_closed;
    bool gone;
    bool closed; /* by the server */
};

struct rig {
    struct network network;
    struct listener listener;
    stream_accepted_fn *accepted;
    void *accept_context;
    struct list peers;

    struct sim_world *world;
    struct runtime *runtime;
    struct sim_disk *disk;
    struct ring ring;
    struct log_buffer log;
    struct engine *engine;
    struct standing standing;
    struct server *server;

    /* What the chain does by itself; call rig_run after a change. */
    bool replicates;
    bool syncs;
    bool has_log_room;
    bool leads;

    struct buffer heard;
    char error[1024]; /* the whole text of the last error heard */
};

extern struct rig rig;

struct rig_options {
    uint64_t max_connections;
    uint64_t client_memory_size;
    uint64_t session_timeout_ms;
    enum admission admission;
    size_t further_workers;
    struct passwords passwords;
    bool without_engine;
};

/* A head, n1, of three members, with a lease and a chain that keeps up. */
void rig_open(struct rig_options options);
int rig_setup(void **state);
int rig_teardown(void **state);
#define RIG_TEST(name) cmocka_unit_test_setup_teardown(name, rig_setup, rig_teardown)

/* Starts again with other options. */
void rig_reopen(struct rig_options options);

/* Each of these ends by running until nothing more happens without time passing. */
void rig_run(void);
void rig_wake(void);
void rig_pass(uint64_t duration_ms);
void rig_set_service(enum service service); /* the engine leads only for SERVICE_HEAD */
void rig_set_lease(bool held);
void rig_stall(void);
void rig_replicate(void); /* what is logged so far, once */
void rig_sync(void);
void rig_leave_chain(void);

/* Makes this node the member at `position`. */
void rig_set_position(size_t position);

struct peer *peer_connect(void);

/* These only queue; the server sees it at the next run. */
void peer_send(struct peer *peer, struct slice bytes);
void peer_send_set(struct peer *peer, const char *key, size_t value_size);
void peer_half_close(struct peer *peer);
void peer_vanish(struct peer *peer);
void peer_set_window(struct peer *peer, size_t window);

/* Sends inline commands, separated by semicolons, at once, and runs. Returns the peer. */
struct peer *say(struct peer *peer, const char *commands);

/* Runs, and takes the replies so far. */
const char *hear(struct peer *peer);

#define HEARS(peer, expected) assert_string_equal(hear(peer), expected)
#define ASK(peer, commands, expected) HEARS(say(peer, commands), expected)
#define HEARD_HAS(text) assert_non_null(strstr((const char *)rig.heard.data, text))
#define ERROR_SAYS(text) assert_non_null(strstr(rig.error, text))

/* Whether another transaction that writes the key meets a lock. */
bool is_locked(const char *key);

/* A cluster of nodes a:1, b:1 and c:1 that plays a script, behind an in-memory client_io with a
 * virtual clock. Nodes answer MEMBERS and DURABILITY by themselves. Every other command must be the
 * next one expected, and all that is expected must have come by the end of the test. */
#pragma once

#include "client/lib/io.h"
#include "common/base/buffer.h"
#include "common/base/numbers.h"
#include "tests/support/cmocka.h"

/* In place of a reply. */
#define NO_REPLY "(no reply)"
#define HANG_UP "(hang up)"

enum node_state {
    NODE_UP,
    NODE_DOWN,   /* its connections end, and new ones are refused */
    NODE_PAUSED, /* it takes bytes and says nothing */
};

struct script_figures {
    uint64_t now_ns;
    size_t sends;
    size_t round_trips; /* waits that a reply ended */
    size_t open_sockets;
    char level[16];     /* of the latest DURABILITY */
    char session[64];   /* the name in the latest SESSION OPEN */
    char outcomes[256]; /* what note_outcome saw, as "serial:status:number ..." */
};

extern struct script_figures seen;

int script_setup(void **state);
int script_teardown(void **state);
#define SCRIPTED(test) cmocka_unit_test_setup_teardown(test, script_setup, script_teardown)

/* `command` is a shell pattern over the arguments joined by spaces, in which an empty one is '' and
 * a zero byte is ~. `reply` is "+STATUS", "-ERROR text", "!raw bytes", or values such as
 * "[1 [key '' nil]]". Both are copied. */
void expect(char node, const char *command, const char *reply);

/* Runs `action` when the command expected last has come. */
void then(void (*action)(void));

/* Expects the first commit's SESSION OPEN at node a. */
void expect_open(void);

void set_node(char node, enum node_state state);

/* What `nodes`, such as "bc", report from now on. `members` is head first. */
void set_view(const char *nodes, int view, const char *members);

/* Nodes of this cluster take the place of `nodes`, whose connections end. At first it is 1. */
void set_cluster(const char *nodes, int cluster_id);

/* Node a is gone, and the others are in view 2, with b as head. */
void kill_head(void);

/* Moves at most this many bytes in a call. */
void set_transfer_size(size_t size);

void pass_ms(uint64_t ms);
void after_ms(uint64_t ms, void (*action)(void));

struct client_io *script_io(void);

/* Connects by a:1. The teardown closes the handle, with every node down. */
catena *connect_with(const char *options);

/* A commit callback that appends to seen.outcomes. */
void note_outcome(uint64_t serial, catena_status status, int64_t number, void *context);

/* Submits an increment of `key` by 1, with note_outcome. */
catena_status submit_increment(catena *db, const char *key);

catena_status put(catena *db, const char *key, const char *value);
void assert_slice(catena_slice slice, const char *text);
void assert_cause(catena *db, const char *part);

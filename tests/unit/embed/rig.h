/* Real nodes in the test's own process, each in a folder of one sandbox. The calls fail the test if
 * they cannot do their job, so they are for the test's own thread. */
#pragma once

#include "catena.h"
#include "client/cli/waiting.h"
#include "tests/cluster/sandbox.h"
#include "tests/support/cmocka.h"

/* How long anything is awaited. Only a failure ever takes this long. */
#define PATIENCE_MS 120000

#define AWAIT(condition)                                                    \
    for (uint64_t deadline_ms = monotonic_ms() + PATIENCE_MS; !(condition); \
         sleep_ms(POLL_INTERVAL_MS))                                        \
    assert_true(monotonic_ms() < deadline_ms && #condition)

#define assert_ok(call) assert_int_equal(call, CATENA_OK)

extern struct sandbox sandbox;

/* Valid until the next call. */
const char *folder(const char *name);

/* Small caches and queues, patient handles, and then these options. */
catena *open_node(const char *name, const char *format, ...) __attribute__((format(printf, 2, 3)));

catena *clone_of(catena *db, const char *options);

/* Of the sandbox's port with this offset, for catena_connect; valid until the next call. */
const char *address_at(unsigned offset);

void put_text(catena *db, const char *key, const char *value);

/* `value` is NULL for a key that must be missing. */
void expect_text(catena *db, const char *key, const char *value);

/* A value in decimal. */
long number_in(catena_slice value);

/* A teardown. It frees the disk, which the queues take much of. */
int remove_nodes(void **state);

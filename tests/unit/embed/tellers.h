/* Threads that work on a store in every way that the library has, and check what they see. Each
 * moves money between shared accounts, and counts its own commits in the store, so that a commit
 * which is lost or repeated shows. The calls are for the test's thread. */
#pragma once

#include "tests/unit/embed/rig.h"

struct tellers;

struct tellers *tellers_new(void);

/* Starts a thread, which takes the handle over. */
void tellers_add(struct tellers *tellers, catena *db);

/* Waits until each has done this many more rounds. */
void tellers_advance(struct tellers *tellers, uint64_t rounds);

/* Stops them, and closes their handles. None may have met a failure. */
void tellers_stop(struct tellers *tellers);

/* The store must hold each of their commits exactly once. They have stopped. */
void tellers_audit(const struct tellers *tellers, catena *db);

void tellers_free(struct tellers *tellers);

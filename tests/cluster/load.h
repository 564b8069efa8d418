/* Writers that keep a cluster busy while a test does things to it. Each commit writes a new key and
 * raises its writer's counter, so a lost commit leaves a hole and a repeated one a wrong count.
 * The calls are for the test's thread. */
#pragma once

#include "tests/cluster/cluster.h"

struct load;

/* Once per cluster. It returns when commits are flowing. */
struct load *load_start(struct cluster *cluster);

/* Waits until every writer has had some more commits acknowledged. */
void load_advance(struct load *load);

/* Stops the writers. No commit may have failed. */
void load_stop(struct load *load);

/* Stops the writers if need be, and frees them. Every member, read directly, must hold each
 * acknowledged commit exactly once, and `catena verify` must agree. */
void load_finish(struct load *load);

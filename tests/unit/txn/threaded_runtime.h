/* A runtime whose lanes are real threads and whose tasks any thread may post, for tests that race
 * threads against the engine. The test turns the loop, and each turn is one millisecond. */
#pragma once

#include "common/seam/runtime.h"

struct runtime *threaded_runtime_new(void);
void threaded_runtime_turn(struct runtime *runtime);
void threaded_runtime_free(struct runtime *runtime);

/* The real lanes of common/seam/runtime.h: a thread each, so that a sync never queues behind other
 * work. The thread takes no signal that was sent to the process. Calls come from the loop. */
#pragma once

#include "common/seam/runtime.h"

struct lane *thread_lane_new(struct runtime *runtime, const char *name);
void thread_lane_submit(struct lane *base, struct job *job);
void thread_lane_free(struct lane *base);

/* Tells a loop when a descriptor is ready. Level-triggered; a descriptor that failed reports the
 * events that are watched. Calls come from the loop. */
#pragma once

#include "common/system/loop.h"

struct watch;

/* Makes the descriptor non-blocking, and watches nothing yet. NULL if the kernel refuses. */
struct watch *watch_new(struct loop *loop, int descriptor, stream_ready_fn *ready, void *context);

/* `events` are stream_events. Makes no system call if they are unchanged. */
void watch_set(struct watch *watch, unsigned events);

/* Comes before closing the descriptor, and may come from the callback. NULL is allowed. */
void watch_free(struct watch *watch);

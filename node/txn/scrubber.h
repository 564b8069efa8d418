/* Looks for damage before anything needs the bytes. A round reads the published checkpoint, and
 * then the log after it, at a bounded rate; between rounds there is only a timer.
 *
 * Its reads of pages take turns with the checkpoints' own disk calls, which is why it needs no pin.
 * Calls come from the main loop, but for the last. */
#pragma once

#include "node/txn/checkpointer.h"

struct scrubber;

struct scrubber *scrubber_new(struct core *core, struct checkpointer *checkpointer,
                              struct log_scrub log);

/* The checkpointer has been freed. */
void scrubber_free(struct scrubber *scrubber);

/* Gives up any round, and plans the next. Follows each checkpointer_restart. */
void scrubber_restart(struct scrubber *scrubber);

void scrubber_statistics(const struct scrubber *scrubber, struct engine_statistics *statistics);

/* Digests the published checkpoint on a lane of its own. The value follows from the items and the
 * sessions alone, whatever pages they lie in. Calls come from the main loop. */
#pragma once

#include "common/seam/runtime.h"
#include "node/storage/snapshot.h"

struct digest;

struct digest_progress {
    uint64_t user_items;
    uint64_t value;
    bool done;
    const struct error *error; /* NULL unless it failed, which also ends it */
};

/* Called after each step. It may free the digest. */
typedef void digest_report_fn(void *context, const struct digest_progress *progress);

/* Pins the checkpoint, which has no open intents. */
struct digest *digest_start(struct runtime *runtime, struct store *store, digest_report_fn *report,
                            void *context);

/* At any moment. NULL is allowed. */
void digest_free(struct digest *digest);

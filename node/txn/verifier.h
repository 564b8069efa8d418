/* This node's part in a verify: holding checkpoints back, logging or meeting the mark, cutting
 * there, and keeping the results. One verify runs at a time. Calls come from the main loop, but for
 * the last three, which are those of verify.h. */
#pragma once

#include "node/txn/checkpointer.h"
#include "node/txn/verify.h"

struct verifier;

struct verifier *verifier_new(struct core *core, struct checkpointer *checkpointer);
void verifier_free(struct verifier *verifier);

/* A mark ends at the applied LSN. The gate is closed. */
void verifier_meet_mark(struct verifier *verifier, uint64_t token);

void verifier_note_published(struct verifier *verifier);

/* Gives up the verify in progress, and its snapshot. */
void verifier_cancel(struct verifier *verifier);

bool verifier_prepare(struct verifier *verifier);
void verifier_request_mark(struct verifier *verifier, uint64_t token);
void verifier_result(struct verifier *verifier, uint64_t token, struct verify_result *result);

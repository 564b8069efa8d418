/* Every member's digest of its contents at one LSN, taken while the chain serves: all members
 * prepare, the head logs a mark, and each digests a checkpoint cut exactly there. A round that a
 * view change spoils is begun again. Slow progress is shown on standard error. Main thread only. */
#pragma once

#include "client/cli/picture.h"
#include "node/txn/verify.h"

/* `picture` is a recent one. It becomes that of the view which was compared, and `results` are in
 * the order of its members. */
bool comparison_collect(struct picture *picture, uint64_t timeout_ms,
                        struct verify_result results[MEMBERS_MAX], struct error *error);

bool comparison_agrees(const struct verify_result *results, size_t count);

/* How the two ends of a new link prove that they hold the chain's secret, without showing it. Each
 * sends a challenge. Then the caller sends its hello, and only if that is good does the callee send
 * its own, so a stranger who calls gets nothing to guess the secret from.
 *
 * A hello's proof is an HMAC-SHA256 over who signs it, for whom, as caller or as callee, and both
 * challenges: it is good for one link, one way. A chain with no secret has the empty one.
 * Any thread. */
#pragma once

#include "common/base/product.h"
#include "node/chain/message.h"

/* One end's part. Zeroed, it has not begun. */
struct greeting {
    bool has_begun;
    bool is_caller;
    bool is_challenged;
    uint64_t cluster_id;
    struct challenge own;
    struct challenge theirs;
};

/* Makes `own`, which is to be sent. */
void greeting_begin(struct greeting *greeting, struct runtime *runtime, uint64_t cluster_id,
                    bool is_caller);

void greeting_take_challenge(struct greeting *greeting, const struct challenge *challenge);

/* Both need the other end's challenge. */
void greeting_sign(const struct greeting *greeting, const char *secret, struct hello *hello);
bool greeting_verify(const struct greeting *greeting, const char *secret,
                     const struct hello *hello);

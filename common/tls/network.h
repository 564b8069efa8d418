/* A network whose streams are those of another, under TLS. They keep the contract of
 * common/seam/network.h: the handshake is a part of connecting, and a stream ends if that fails or
 * takes too long. Failures are logged as "tls-refused", each kind at most once in a while.
 *
 * Calls come from the inner network's loop. An accepted stream may be started on any. */
#pragma once

#include "common/seam/network.h"
#include "common/tls/context.h"

#define TLS_HANDSHAKE_TIMEOUT_MS 10000

/* It takes over the context. */
struct network *tls_network_new(struct network *inner, struct tls_context *context,
                                enum tls_port port);

/* After its listeners and streams. NULL is allowed. */
void tls_network_free(struct network *network);

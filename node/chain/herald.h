/* Statuses between nodes: composing this node's, and acting on those that come. They double as the
 * heartbeats that carry leases and reveal silence. Main loop only. */
#pragma once

#include "node/chain/membership.h"

void herald_tell(struct membership *membership, struct peer *peer);
void herald_tell_all(struct membership *membership);

/* Acts on the peer's new status. True if this node's lease has been renewed after a lapse. */
bool herald_hear(struct membership *membership, struct peer *peer);

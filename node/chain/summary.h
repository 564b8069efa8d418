/* The chain as this node sees it, put into words and figures for `status`. Main loop only. */
#pragma once

#include "node/chain/membership.h"

/* For a node that has not opened its data, and so knows only itself. */
void summary_publish_waiting(struct standing *standing, const struct member *self, uint64_t pid,
                             const char *condition);

void summary_publish(const struct membership *membership, uint64_t pid);

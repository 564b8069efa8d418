/* The real network of common/seam/network.h: non-blocking TCP sockets. Only listening on a host
 * name blocks, to look it up. Calls come from the loop. */
#pragma once

#include "common/system/loop.h"

struct network *sockets_new(struct loop *loop);
void sockets_free(struct network *network);

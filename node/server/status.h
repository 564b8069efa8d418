/* A chain summary as the JSON of CHAIN STATUS, which is valid whatever bytes the names hold.
 * Any thread. */
#pragma once

#include "node/chain/standing.h"

/* Release with free(). */
char *status_to_json(const struct chain_summary *chain);

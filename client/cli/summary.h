/* Reads a node's reply to CHAIN STATUS. Any thread. */
#pragma once

#include "node/chain/standing.h"

/* False if it is not such a reply. Members of the JSON that it does not know are ignored. */
bool summary_from_json(struct slice json, struct chain_summary *summary);

/* The library's half of the protocol target: bytes that a node might send. They go to the reply
 * parser, whole and in pieces, and then answer the commands of a real handle. One thread. */
#pragma once

#include "tests/fuzz/target.h"

void replies_run(struct slice bytes);

/* Appends the replies with which all the handle's calls succeed. */
void replies_append_usual(struct buffer *seed);

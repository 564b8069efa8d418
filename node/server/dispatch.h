/* Does for every command what its description asks: checks its arguments, decides whether this node
 * may run it now, and puts a transaction around it. Its executor's thread, inside the gate. */
#pragma once

#include "node/server/call.h"

/* Runs a call whose command and arguments are set. One that is `overdue` fails instead of waiting.
 */
void dispatch(struct call *call, bool overdue);

/* Fails the call, or makes it wait, unless this node can now serve a command with these flags. */
bool dispatch_check_service(struct call *call, unsigned flags);

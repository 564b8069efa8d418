/* Replies as a person reads them. Strings are quoted so that they can be typed back. */
#pragma once

#include "common/resp/reply.h"

/* Appends one or more whole lines. With `as_lines`, a string that is the whole reply is shown
 * unquoted, a line at a time. */
void display_reply(struct reply reply, bool as_lines, struct buffer *out);

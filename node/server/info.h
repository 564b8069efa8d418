/* The text of INFO. Its executor's thread, inside the gate. */
#pragma once

#include "node/server/executor.h"

/* Libraries choose their commands by this. CLIENT SETINFO and WAITAOF came with it. */
#define INFO_REDIS_VERSION "7.2.0"

/* Appends the sections that `names` ask for; all of them if there is no name. */
void info_write(struct executor *executor, const struct slice *names, size_t count,
                struct buffer *out);

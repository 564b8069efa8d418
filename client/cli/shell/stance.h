/* What the shell's connection is in the middle of, as far as its commands and their replies tell.
 * When the connection ends, so does all that; but the lines that were meant to be part of it must
 * then not run on their own. Any thread. */
#pragma once

#include "common/resp/reply.h"
#include "node/server/command.h"

enum stance {
    STANCE_PLAIN,
    STANCE_TRANSACTION,
    STANCE_FAILED, /* the node has rolled the transaction back, and waits for it to be ended */
    STANCE_WATCHING,
    STANCE_QUEUEING,
    STANCE_LOST, /* one of the others, on a connection that is gone */
};

/* `command` is NULL for an unknown one. */
enum stance stance_after(enum stance stance, const struct command *command,
                         const struct reply *reply);

/* The same for a command that got no reply, or was not sent, in any stance but the plain one. */
enum stance stance_after_loss(const struct command *command);

/* For the prompt, as in " (transaction)". */
const char *stance_label(enum stance stance);

bool command_is_named(const struct command *command, const char *name);

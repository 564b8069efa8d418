#include "client/cli/shell/stance.h"

bool command_is_named(const struct command *command, const char *name)
{
    return command && strcmp(command->name, name) == 0;
}

static bool ends_multi(const struct command *command)
{
    return command_is_named(command, "exec") || command_is_named(command, "discard");
}

static enum stance after_transaction(enum stance stance, const struct command *command,
                                     const struct reply *reply)
{
    if (command && (command->flags & COMMAND_ENDS))
        return STANCE_PLAIN;
    bool poisons = !command || (command->flags & (COMMAND_HEAD | COMMAND_WATCHES)) ||
                   command_is_named(command, "multi") || reply_is_error(reply, "CONFLICT") ||
                   reply_is_error(reply, "IDLE");
    return reply->type == REPLY_ERROR && poisons ? STANCE_FAILED : stance;
}

enum stance stance_after(enum stance stance, const struct command *command,
                         const struct reply *reply)
{
    bool failed = reply->type == REPLY_ERROR;
    if (command_is_named(command, "reset") && !failed)
        return STANCE_PLAIN;
    if (stance == STANCE_TRANSACTION || stance == STANCE_FAILED)
        return after_transaction(stance, command, reply);
    if (stance == STANCE_QUEUEING)
        return ends_multi(command) && (!failed || command_is_named(command, "exec"))
                   ? STANCE_PLAIN
                   : STANCE_QUEUEING;
    if (command_is_named(command, "begin"))
        return failed ? STANCE_FAILED : STANCE_TRANSACTION;
    /* One that fails still guards the next EXEC, by making that fail. */
    if (command_is_named(command, "watch"))
        return STANCE_WATCHING;
    if (command_is_named(command, "multi") && !failed)
        return STANCE_QUEUEING;
    return command_is_named(command, "unwatch") && !failed ? STANCE_PLAIN : stance;
}

enum stance stance_after_loss(const struct command *command)
{
    bool ends = command && ((command->flags & COMMAND_ENDS) || ends_multi(command) ||
                            command_is_named(command, "reset"));
    return ends ? STANCE_PLAIN : STANCE_LOST;
}

const char *stance_label(enum stance stance)
{
    static const char *const labels[] = {
        [STANCE_PLAIN] = "",
        [STANCE_TRANSACTION] = " (transaction)",
        [STANCE_FAILED] = " (failed)",
        [STANCE_WATCHING] = " (watching)",
        [STANCE_QUEUEING] = " (multi)",
        [STANCE_LOST] = " (failed)",
    };
    return labels[stance];
}

/* The commands, described as data. Each family has a file and a table of its own, and an index
 * joins the tables. All of it is read-only once the index is built. */
#pragma once

#include "common/base/slice.h"

struct call;

enum command_flags {
    COMMAND_MEMBER = 1 << 0, /* needs a member of an active view */
    COMMAND_HEAD = 1 << 1,   /* needs a writable head; if it fails, so does an open transaction */

    /* Runs in the open transaction, or else in one that is begun and committed around it. */
    COMMAND_TRANSACTS = 1 << 2,

    /* Given one key, it touches nothing else and does not read it again after writing it. */
    COMMAND_SIMPLE = 1 << 3,

    COMMAND_BEGINS = 1 << 4,  /* if it fails, a failed transaction is left open */
    COMMAND_ENDS = 1 << 5,    /* no transaction is open afterwards, even if it fails */
    COMMAND_COMMITS = 1 << 6, /* needs the open transaction to be alive */

    /* After MULTI, a command that transacts is queued, and one with neither of these is refused. */
    COMMAND_QUEUES = 1 << 7,    /* is queued too; it never waits or holds, and may be run again */
    COMMAND_IMMEDIATE = 1 << 8, /* runs at once */

    COMMAND_STAGES = 1 << 9,    /* it reads no key after writing it */
    COMMAND_WATCHES = 1 << 10,  /* if it fails, so does the next EXEC */
    COMMAND_EXECUTES = 1 << 11, /* if it fails, the MULTI is discarded */

    COMMAND_OPEN = 1 << 12,       /* needs no password */
    COMMAND_ADMIN = 1 << 13,      /* needs the administrator's */
    COMMAND_SUBSCRIBED = 1 << 14, /* is allowed on a RESP2 connection that has subscribed */

    COMMAND_READS = COMMAND_TRANSACTS | COMMAND_MEMBER,
    COMMAND_WRITES = COMMAND_TRANSACTS | COMMAND_HEAD,
};

/* Which arguments are keys, counting the name as 0, as in Redis. A negative `last` counts from the
 * end. Zeroed if none is. */
struct command_keys {
    int first;
    int last;
    int step;
};

struct command {
    const char *name; /* in lower case; NULL ends a table */
    int arity;        /* as in Redis: it counts the name, and -n means n or more */
    unsigned flags;
    struct command_keys keys;
    void (*run)(struct call *call);
    const char *syntax; /* of the arguments after the name; NULL if it takes none */
    const char *summary;
    const struct command *subcommands; /* `run` is then only for the name by itself */
};

extern const struct command care_commands[];
extern const struct command catalog_commands[];
extern const struct command cluster_commands[];
extern const struct command connection_commands[];
extern const struct command copies_commands[];
extern const struct command expiry_commands[];
extern const struct command key_commands[];
extern const struct command multi_commands[];
extern const struct command number_commands[];
extern const struct command range_commands[];
extern const struct command region_commands[];
extern const struct command scan_commands[];
extern const struct command sentinel_commands[];
extern const struct command server_commands[];
extern const struct command session_commands[];
extern const struct command string_commands[];
extern const struct command subscribe_commands[];
extern const struct command transaction_commands[];

struct command_family {
    const char *group; /* as COMMAND DOCS names it; NULL ends the list */
    const char *title; /* of its section in the reference */
    const struct command *commands;
};

extern const struct command_family command_families[];

#define COMMAND_SLOTS 512

struct command_index {
    const struct command *slots[COMMAND_SLOTS];
};

void command_index_init(struct command_index *index);

/* NULL for an unknown name. For an unknown subcommand, the command that has the subcommands. */
const struct command *command_find(const struct command_index *index, const struct slice *arguments,
                                   size_t count);

static inline bool command_takes(const struct command *command, size_t count)
{
    return command->arity < 0 ? count >= (size_t)-command->arity : count == (size_t)command->arity;
}

static inline bool command_queues(const struct command *command)
{
    return command->flags & (COMMAND_TRANSACTS | COMMAND_QUEUES);
}

/* Among `count` arguments, the keys are those from `keys.first` to before this, by `keys.step`. */
static inline size_t command_keys_end(const struct command *command, size_t count)
{
    int last = command->keys.last;
    if (last == 0)
        return 0;
    if (last < 0)
        return count + 1 - (size_t)-last;
    return (size_t)last < count ? (size_t)last + 1 : count;
}

/* Whether an argument is this lower-case word, in any case. */
bool command_word_is(struct slice argument, const char *word);

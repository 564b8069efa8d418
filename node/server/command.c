#include "node/server/command.h"

#include "common/base/invariant.h"
#include "common/base/numbers.h"

#define NAME_SIZE_MAX 32

const struct command_family command_families[] = {
    {"string", "Strings", string_commands},
    {"string", "Counters", number_commands},
    {"generic", "Keys", key_commands},
    {"generic", "Expiry", expiry_commands},
    {"generic", "Listing keys", scan_commands},
    {"generic", "Ranges", range_commands},
    {"transactions", "MULTI and EXEC", multi_commands},
    {"transactions", "Interactive transactions and batches", transaction_commands},
    {"transactions", "Client sessions", session_commands},
    {"transactions", "Memory regions", region_commands},
    {"connection", "The connection", connection_commands},
    {"generic", "Waiting for copies", copies_commands},
    {"server", "The node", server_commands},
    {"server", "The commands", catalog_commands},
    {"sentinel", "Sentinel discovery", sentinel_commands},
    {"pubsub", "Sentinel's notices", subscribe_commands},
    {"cluster", "The chain", cluster_commands},
    {"server", "Backups and compaction", care_commands},
    {0},
};

bool command_word_is(struct slice argument, const char *word)
{
    for (size_t i = 0; i < argument.size; i++) {
        uint8_t byte = argument.data[i];
        if (byte >= 'A' && byte <= 'Z')
            byte |= 0x20;
        if (word[i] == '\0' || byte != (uint8_t)word[i])
            return false;
    }
    return word[argument.size] == '\0';
}

/* The slot that holds the name, or the free one where it would go. */
static size_t find_slot(const struct command_index *index, struct slice name)
{
    size_t hash = 0;
    for (size_t i = 0; i < name.size; i++)
        hash = hash * 31 + (name.data[i] | 0x20U);
    size_t slot = hash % COMMAND_SLOTS;
    while (index->slots[slot] && !command_word_is(name, index->slots[slot]->name))
        slot = (slot + 1) % COMMAND_SLOTS;
    return slot;
}

void command_index_init(struct command_index *index)
{
    *index = (struct command_index){0};
    size_t count = 0;
    for (const struct command_family *family = command_families; family->group; family++) {
        for (const struct command *command = family->commands; command->name; command++) {
            size_t slot = find_slot(index, slice_of_text(command->name));
            INVARIANT(!index->slots[slot] && strlen(command->name) <= NAME_SIZE_MAX);
            index->slots[slot] = command;
            count++;
            INVARIANT(count <= COMMAND_SLOTS / 2);
        }
    }
}

const struct command *command_find(const struct command_index *index, const struct slice *arguments,
                                   size_t count)
{
    if (arguments[0].size > NAME_SIZE_MAX)
        return NULL;
    const struct command *command = index->slots[find_slot(index, arguments[0])];
    if (command && command->subcommands && count > 1)
        for (const struct command *sub = command->subcommands; sub->name; sub++)
            if (command_word_is(arguments[1], sub->name))
                return sub;
    return command;
}

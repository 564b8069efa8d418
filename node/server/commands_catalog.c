/* COMMAND: the table of commands, in the forms of Redis 7. */
#include <stdio.h>

#include "node/server/call.h"
#include "node/server/glob.h"

#define FIRST_RELEASE "0.1.0"

/* A command or a subcommand, with the name that Redis would give it, as in "client|id". */
struct entry {
    const struct command *command;
    const char *group;
    char name[80];
};

typedef void entry_writer(const struct resp_writer *reply, const struct entry *entry);

static struct entry entry_of(const struct command_family *family, const struct command *command)
{
    struct entry entry = {.command = command, .group = family->group};
    snprintf(entry.name, sizeof entry.name, "%s", command->name);
    return entry;
}

static size_t count_subcommands(const struct entry *entry)
{
    size_t count = 0;
    while (entry->command->subcommands && entry->command->subcommands[count].name)
        count++;
    return count;
}

static struct entry subentry(const struct entry *parent, size_t index)
{
    struct entry entry = {.command = &parent->command->subcommands[index], .group = parent->group};
    snprintf(entry.name, sizeof entry.name, "%s|%s", parent->command->name, entry.command->name);
    return entry;
}

/* Steps through the commands of every family. A zeroed walk is before the first. */
struct catalog_walk {
    size_t family;
    size_t index;
    struct entry entry;
};

static bool step(struct catalog_walk *walk)
{
    for (; command_families[walk->family].group; walk->family++, walk->index = 0) {
        const struct command_family *family = &command_families[walk->family];
        if (family->commands[walk->index].name) {
            walk->entry = entry_of(family, &family->commands[walk->index++]);
            return true;
        }
    }
    return false;
}

static size_t count_commands(void)
{
    size_t count = 0;
    for (struct catalog_walk walk = {0}; step(&walk);)
        count++;
    return count;
}

static bool find_entry(struct slice name, struct entry *entry)
{
    const uint8_t *bar = name.size ? memchr(name.data, '|', name.size) : NULL;
    struct slice first = bar ? slice_of(name.data, (size_t)(bar - name.data)) : name;
    for (struct catalog_walk walk = {0}; step(&walk);) {
        if (!command_word_is(first, walk.entry.name))
            continue;
        *entry = walk.entry;
        for (size_t i = 0;
             i < count_subcommands(&walk.entry) && !command_word_is(name, entry->name); i++)
            *entry = subentry(&walk.entry, i);
        return command_word_is(name, entry->name);
    }
    return false;
}

/* --- Flags and categories --- */

struct trait {
    unsigned mask;
    unsigned value; /* of the flags in the mask */
    const char *word;
};

static const struct trait flag_traits[] = {
    {COMMAND_HEAD, COMMAND_HEAD, "write"},
    {COMMAND_READS, COMMAND_READS, "readonly"},
    {COMMAND_ADMIN, COMMAND_ADMIN, "admin"},
    {COMMAND_HEAD | COMMAND_MEMBER, 0, "loading"},
    {COMMAND_HEAD | COMMAND_MEMBER, 0, "stale"},
    {COMMAND_OPEN, COMMAND_OPEN, "no_auth"},
    {0},
};

static const struct trait category_traits[] = {
    {COMMAND_HEAD, COMMAND_HEAD, "@write"},
    {COMMAND_READS, COMMAND_READS, "@read"},
    {COMMAND_ADMIN, COMMAND_ADMIN, "@admin"},
    {0},
};

static bool has_trait(const struct entry *entry, const struct trait *trait)
{
    return (entry->command->flags & trait->mask) == trait->value;
}

static void write_traits(const struct resp_writer *reply, const struct entry *entry,
                         const struct trait *traits)
{
    size_t offset = reply->out->size;
    size_t count = 0;
    for (const struct trait *trait = traits; trait->word; trait++) {
        if (has_trait(entry, trait)) {
            resp_write_status(reply, trait->word);
            count++;
        }
    }
    resp_write_array_at(reply, offset, count);
}

/* --- INFO and DOCS --- */

static void write_number_field(const struct resp_writer *reply, const char *name, int64_t number)
{
    resp_write_text(reply, name);
    resp_write_integer(reply, number);
}

static void write_text_field(const struct resp_writer *reply, const char *name, const char *text)
{
    resp_write_text(reply, name);
    resp_write_text(reply, text);
}

static void begin_search(const struct resp_writer *reply, const char *name, const char *type,
                         size_t field_count)
{
    resp_write_text(reply, name);
    resp_write_map(reply, 2);
    write_text_field(reply, "type", type);
    resp_write_text(reply, "spec");
    resp_write_map(reply, field_count);
}

static void write_key_specs(const struct resp_writer *reply, const struct command *command)
{
    struct command_keys keys = command->keys;
    resp_write_array(reply, keys.first > 0);
    if (keys.first == 0)
        return;
    resp_write_map(reply, 3);
    resp_write_text(reply, "flags");
    resp_write_array(reply, 1);
    resp_write_status(reply, command->flags & COMMAND_HEAD ? "RW" : "RO");
    begin_search(reply, "begin_search", "index", 1);
    write_number_field(reply, "index", keys.first);
    begin_search(reply, "find_keys", "range", 3);
    write_number_field(reply, "lastkey", keys.last < 0 ? keys.last : keys.last - keys.first);
    write_number_field(reply, "keystep", keys.step);
    write_number_field(reply, "limit", 0);
}

static void write_subentries(const struct resp_writer *reply, const struct entry *entry,
                             entry_writer *write)
{
    for (size_t i = 0; i < count_subcommands(entry); i++) {
        struct entry sub = subentry(entry, i);
        write(reply, &sub);
    }
}

static void write_info(const struct resp_writer *reply, const struct entry *entry)
{
    const struct command *command = entry->command;
    resp_write_array(reply, 10);
    resp_write_text(reply, entry->name);
    resp_write_integer(reply, command->arity);
    write_traits(reply, entry, flag_traits);
    resp_write_integer(reply, command->keys.first);
    resp_write_integer(reply, command->keys.last);
    resp_write_integer(reply, command->keys.step);
    write_traits(reply, entry, category_traits);
    resp_write_array(reply, 0); /* tips */
    write_key_specs(reply, command);
    resp_write_array(reply, count_subcommands(entry));
    write_subentries(reply, entry, write_info);
}

/* The whole syntax goes as one argument, which redis-cli then shows as its hint. */
static void write_docs(const struct resp_writer *reply, const struct entry *entry)
{
    const struct command *command = entry->command;
    resp_write_text(reply, entry->name);
    resp_write_map(reply, 3U + (command->syntax != NULL) + (command->subcommands != NULL));
    write_text_field(reply, "summary", command->summary);
    write_text_field(reply, "since", FIRST_RELEASE);
    write_text_field(reply, "group", entry->group);
    if (command->syntax) {
        resp_write_text(reply, "arguments");
        resp_write_array(reply, 1);
        resp_write_map(reply, 2);
        write_text_field(reply, "name", command->syntax);
        write_text_field(reply, "type", "string");
    }
    if (command->subcommands) {
        resp_write_text(reply, "subcommands");
        resp_write_map(reply, count_subcommands(entry));
        write_subentries(reply, entry, write_docs);
    }
}

static void write_all(struct call *call, entry_writer *write)
{
    for (struct catalog_walk walk = {0}; step(&walk);)
        write(&call->reply, &walk.entry);
}

/* A reply is far larger than the name that asks for it. */
static bool check_name_count(struct call *call)
{
    return call->count <= COMMAND_SLOTS ||
           call_fail(call, "LIMIT give fewer than %d names", COMMAND_SLOTS - 1);
}

static void show_info(struct call *call)
{
    if (!check_name_count(call))
        return;
    resp_write_array(&call->reply, call->count > 2 ? call->count - 2 : count_commands());
    if (call->count <= 2)
        write_all(call, write_info);
    for (size_t i = 2; i < call->count; i++) {
        struct entry entry;
        if (find_entry(call->arguments[i], &entry))
            write_info(&call->reply, &entry);
        else
            resp_write_null(&call->reply);
    }
}

static void show_docs(struct call *call)
{
    struct entry entry;
    size_t count = 0;
    if (!check_name_count(call))
        return;
    for (size_t i = 2; i < call->count; i++)
        count += find_entry(call->arguments[i], &entry);
    resp_write_map(&call->reply, call->count > 2 ? count : count_commands());
    if (call->count == 2)
        write_all(call, write_docs);
    for (size_t i = 2; i < call->count; i++)
        if (find_entry(call->arguments[i], &entry))
            write_docs(&call->reply, &entry);
}

/* --- COUNT, LIST and GETKEYS --- */

static void show_count(struct call *call)
{
    resp_write_integer(&call->reply, (int64_t)count_commands());
}

static bool passes_filter(const struct call *call, const struct entry *entry)
{
    if (call->count == 2)
        return true;
    if (command_word_is(call->arguments[3], "pattern"))
        return glob_matches(call->arguments[4], slice_of_text(entry->name));
    if (command_word_is(call->arguments[3], "module"))
        return false;
    for (const struct trait *trait = category_traits; trait->word; trait++)
        if (command_word_is(call->arguments[4], trait->word + 1))
            return has_trait(entry, trait);
    return command_word_is(call->arguments[4], entry->group);
}

static size_t list_name(struct call *call, struct entry entry)
{
    bool passes = passes_filter(call, &entry);
    if (passes)
        resp_write_text(&call->reply, entry.name);
    return passes;
}

static void list_names(struct call *call)
{
    const struct slice *words = call->arguments;
    bool has_filter = call->count == 5 && command_word_is(words[2], "filterby") &&
                      (command_word_is(words[3], "pattern") ||
                       command_word_is(words[3], "module") || command_word_is(words[3], "aclcat"));
    if (call->count != 2 && (!has_filter || words[4].size > KEY_SIZE_MAX)) {
        call_fail(call, "ERR syntax error");
        return;
    }
    size_t count = 0;
    for (struct catalog_walk walk = {0}; step(&walk);) {
        count += list_name(call, walk.entry);
        for (size_t i = 0; i < count_subcommands(&walk.entry); i++)
            count += list_name(call, subentry(&walk.entry, i));
    }
    resp_write_array_at(&call->reply, call->reply_offset, count);
}

static void list_keys(struct call *call)
{
    const struct slice *words = call->arguments + 2;
    size_t word_count = call->count - 2;
    const struct command *command = command_find(&call->executor->commands, words, word_count);
    if (!command) {
        call_fail(call, "ERR Invalid command specified");
    } else if (command->keys.first == 0) {
        call_fail(call, "ERR The command has no key arguments");
    } else if (!command_takes(command, word_count)) {
        call_fail(call, "ERR Invalid number of arguments specified for command");
    } else {
        size_t count = 0;
        for (size_t i = (size_t)command->keys.first; i < command_keys_end(command, word_count);
             i += (size_t)command->keys.step, count++)
            resp_write_bulk(&call->reply, words[i]);
        resp_write_array_at(&call->reply, call->reply_offset, count);
    }
}

static const struct command subcommands[] = {
    {"count", 2, .run = show_count, .summary = "Returns the number of commands."},
    {"info", -2, .run = show_info, .syntax = "[name ...]",
     .summary = "Returns commands' arities, flags and keys."},
    {"docs", -2, .run = show_docs, .syntax = "[name ...]",
     .summary = "Returns commands' summaries and syntax."},
    {"list", -2, .run = list_names, .syntax = "[FILTERBY PATTERN|ACLCAT|MODULE value]",
     .summary = "Returns commands' names."},
    {"getkeys", -3, .run = list_keys, .syntax = "command [argument ...]",
     .summary = "Returns the keys among a command's arguments."},
    {0},
};

const struct command catalog_commands[] = {
    {"command", -1, .run = show_info, .subcommands = subcommands,
     .summary = "Describes the commands; by itself, as COMMAND INFO does."},
    {0},
};

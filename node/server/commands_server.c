/* What a node says of itself, in Redis's forms. */

#include "common/resp/request.h"
#include "node/server/call.h"
#include "node/server/glob.h"
#include "node/server/info.h"
#include "node/server/lineup.h"

#define PATTERN_SIZE_MAX 128

static void info(struct call *call)
{
    struct buffer text = {0};
    info_write(call->executor, call->arguments + 1, call->count - 1, &text);
    resp_write_verbatim(&call->reply, buffer_slice(&text));
    buffer_free(&text);
}

static void write_number_as_text(struct call *call, uint64_t number)
{
    uint8_t room[RESP_DECIMAL_SIZE];
    resp_write_bulk(&call->reply, resp_write_decimal(room, (int64_t)number));
}

static void write_master_role(struct call *call, const struct chain_summary *chain)
{
    resp_write_array(&call->reply, 3);
    resp_write_text(&call->reply, "master");
    resp_write_integer(&call->reply, (int64_t)chain->self.applied_lsn);
    resp_write_array(&call->reply, chain->member_count - 1);
    for (size_t i = 1; i < chain->member_count; i++) {
        struct lineup_node node = lineup_node_of(&chain->members[i].member);
        resp_write_array(&call->reply, 3);
        resp_write_text(&call->reply, node.host);
        resp_write_text(&call->reply, node.port);
        write_number_as_text(call, chain->members[i].applied_lsn);
    }
}

static void write_replica_role(struct call *call, const struct chain_summary *chain)
{
    const struct outlook *outlook = &call->executor->outlook;
    struct lineup_node head = lineup_node_of(&chain->members[0].member);
    int64_t port = 0;
    resp_to_integer(slice_of_text(head.port), &port);
    resp_write_array(&call->reply, 5);
    resp_write_text(&call->reply, "slave");
    resp_write_text(&call->reply, head.host);
    resp_write_integer(&call->reply, port);
    resp_write_text(&call->reply, outlook->service == SERVICE_NONE ? "sync"
                                  : outlook->has_lease             ? "connected"
                                                                   : "connecting");
    resp_write_integer(&call->reply, (int64_t)chain->self.applied_lsn);
}

static void role(struct call *call)
{
    const struct chain_summary *chain = executor_summary(call->executor);
    if (lineup_is_master(&call->executor->outlook, chain))
        write_master_role(call, chain);
    else
        write_replica_role(call, chain);
}

static void tell_time(struct call *call)
{
    uint64_t wall_ms = runtime_wall_ms(call->executor->runtime);
    resp_write_array(&call->reply, 2);
    write_number_as_text(call, wall_ms / 1000);
    write_number_as_text(call, wall_ms % 1000 * 1000);
}

/* --- CONFIG GET --- */

/* Redis's settings that tools ask for, as they hold here; in the form of `shown_settings`. */
static const char redis_settings[] = "save\0\0"
                                     "appendonly\0yes\0"
                                     "databases\0"
                                     "1\0"
                                     "timeout\0"
                                     "0\0"
                                     "maxmemory\0"
                                     "0\0"
                                     "maxmemory-policy\0noeviction\0"
                                     "notify-keyspace-events\0\0"
                                     "cluster-enabled\0no\0"
                                     "replica-read-only\0yes";

static bool is_asked_for(const struct call *call, const char *name)
{
    for (size_t i = 2; i < call->count; i++) {
        struct slice pattern = call->arguments[i];
        uint8_t lowered[PATTERN_SIZE_MAX];
        if (pattern.size > sizeof lowered)
            continue;
        for (size_t at = 0; at < pattern.size; at++) {
            uint8_t byte = pattern.data[at];
            lowered[at] = byte >= 'A' && byte <= 'Z' ? byte | 0x20 : byte;
        }
        if (glob_matches(slice_of(lowered, pattern.size), slice_of_text(name)))
            return true;
    }
    return false;
}

static size_t write_settings(const struct call *call, struct slice settings,
                             const struct resp_writer *writer)
{
    size_t count = 0;
    for (size_t at = 0; at < settings.size;) {
        const char *name = (const char *)settings.data + at;
        const char *value = name + strlen(name) + 1;
        at += strlen(name) + strlen(value) + 2;
        if (!is_asked_for(call, name))
            continue;
        resp_write_text(writer, name);
        resp_write_text(writer, value);
        count++;
    }
    return count;
}

static void get_settings(struct call *call)
{
    struct buffer pairs = {0};
    struct resp_writer writer = {.out = &pairs};
    size_t count = write_settings(call, slice_of(redis_settings, sizeof redis_settings), &writer);
    count += write_settings(call, call->executor->config->settings.shown_settings, &writer);
    resp_write_map(&call->reply, count);
    buffer_append(call->reply.out, buffer_slice(&pairs));
    buffer_free(&pairs);
}

static const struct command config_subcommands[] = {
    {"get", -3, COMMAND_QUEUES, .run = get_settings, .syntax = "pattern [pattern ...]",
     .summary = "Returns the settings whose names match, other than secrets."},
    {0},
};

const struct command server_commands[] = {
    {"info", -1, COMMAND_QUEUES, .run = info, .syntax = "[section ...]",
     .summary = "Returns this node's state and counts."},
    {"role", 1, COMMAND_QUEUES, .run = role, .summary = "Says whether this node is the head."},
    {"time", 1, COMMAND_QUEUES, .run = tell_time, .summary = "Returns this node's clock."},
    {"config", -2, .subcommands = config_subcommands, .summary = "Shows this node's settings."},
    {0},
};

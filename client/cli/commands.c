#include "client/cli/commands.h"

#include <errno.h>
#include <stdio.h>

#include "node/daemon/settings.h"

#define CLUSTER "dir connect password_file tls_ca_file timeout_ms"

const struct cli_command cli_commands[] = {
    {"up", "", "dir nodes port zookeeper set timeout_ms", run_up,
     "start a local cluster, or whatever of it is not running",
     "Runs ZooKeeper, a coordinator and the nodes n1, n2, ... on 127.0.0.1, and returns once all\n"
     "are members and the chain takes writes. Settings are stored in DIR for the next time."},
    {"down", "", "dir", run_down, "stop a local cluster, and keep its data", NULL},
    {"node", "start|stop|kill NAME", "dir timeout_ms", run_node,
     "start, stop or kill one process of a local cluster",
     "`start` with a new name adds a node, which joins in the background. `stop` lets the node\n"
     "leave the chain first; `kill` is a crash. NAME may also be coordinator or zookeeper."},
    {"status", "", CLUSTER " json watch", run_status, "show the chain and its nodes", NULL},
    {"get", "KEY", CLUSTER " level escaped raw json", run_get, "print a key's value",
     "On a terminal the value is escaped. The exit status is 1 if there is no such key."},
    {"put", "KEY [VALUE]", CLUSTER " level escaped", run_put, "set a key's value",
     "With no VALUE, it is read from standard input."},
    {"del", "KEY", CLUSTER " level escaped", run_del, "delete a key",
     "Prints 1 if the key existed, and 0 if not."},
    {"range", "[START] [END]", CLUSTER " level limit reverse escaped json", run_range,
     "print the keys from START up to, but without, END",
     "Each line is a key, a tab and a value, both escaped. An empty END is unbounded. A long\n"
     "range is no snapshot: a key that changes meanwhile may show either state."},
    {"persist", "", CLUSTER, run_persist, "wait until everything committed so far is durable",
     NULL},
    {"shell", "", CLUSTER " level", run_shell, "type commands to the head, or pipe them in",
     "Takes the commands of the client protocol, quoted as in redis-cli, and follows the head.\n"
     "`help` lists them, and Tab completes them. Piped, the exit status is 1 if any failed."},
    {"handoff", "[NAME]", CLUSTER, run_handoff, "make another member the head",
     "With no NAME, the second member takes over. The old head becomes the tail."},
    {"remove", "NAME", CLUSTER, run_remove, "take a node out of the chain for good",
     "The node stops by itself. Its data stays, and must be erased before it can join again."},
    {"recover", "", CLUSTER " yes", run_recover, "rebuild the view from the nodes that are running",
     "For when ZooKeeper has lost the view, or too few nodes came back. Commits that only absent\n"
     "nodes hold are lost, so start every node that can be started first."},
    {"verify", "", CLUSTER, run_verify, "compare the members' contents at one LSN, online", NULL},
    {"check", "DATA_DIR", "queue_dir", run_check, "check one data directory, offline",
     "Reads every page and every queued record, and changes nothing."},
    {"backup", "FILE", CLUSTER, run_backup, "write a consistent copy of the data to a file, online",
     "It holds every commit that was acknowledged before it began. An earlier backup of that name\n"
     "is replaced only once the new one is whole and verified."},
    {"restore", "FILE", "dir data_dir verify_only", run_restore,
     "verify a backup, and make a new cluster of it",
     "With --dir, `catena up` then starts the cluster. With --data-dir, it fills the directory of\n"
     "one node, from which the others copy. The directory must be empty."},
    {"compact", "", CLUSTER, run_compact, "return free space to the file system, online",
     "Each member in turn moves its pages to the start of its file, and shortens the file."},
    {"restart", "", CLUSTER " control", run_restart, "restart the members one at a time, online",
     "Each leaves the chain, stops, starts and joins again before the next one's turn. It needs a\n"
     "member more than min_replicas, and --control unless `catena up` started the nodes."},
    {"drill", "[NAME|all]", CLUSTER " zookeeper report control list yes json", run_drill,
     "rehearse a failure under load, and check that nothing is lost",
     "Runs clients on keys of its own, injects the fault, restores the cluster and checks the\n"
     "history. The faults are real, and other clients notice them. The exit status is 0 if a\n"
     "drill passed, and the rest passed or did not apply."},
    {"bench", "[WORKLOAD]",
     CLUSTER " data_dir set level keys value_size distribution threads depth duration_ms keep list"
             " json",
     run_bench, "measure throughput and latency, on a cluster or in process",
     "Loads records under " BENCH_PREFIX ", runs the workload on them, and deletes them. It\n"
     "touches no other key, but other clients feel the load."},
    {0},
};

struct invocation {
    struct options options;
    const struct cli_command *command;
    uint64_t used_options; /* a bit for each row of the table */
    bool wants_help;
    bool wants_version;
};

static bool takes(const struct cli_command *command, const char *option)
{
    size_t size = strlen(option);
    for (const char *at = command->options; (at = strstr(at, option)); at += size) {
        if ((at == command->options || at[-1] == ' ') && (at[size] == ' ' || !at[size]))
            return true;
    }
    return false;
}

static void print_overview(FILE *stream)
{
    fprintf(stream, "Usage: catena COMMAND [OPERAND]... [OPTION]...\n\n");
    for (const struct cli_command *command = cli_commands; command->name; command++)
        fprintf(stream, "  %s %-*s%s\n", command->name, 28 - (int)strlen(command->name),
                command->operands, command->summary);
    fprintf(stream,
            "\nA command finds its cluster by --dir DIR, as given to `up`, or by --connect "
            "HOST:PORT.\n`catena COMMAND --help` tells more. Exit status: 0 done, 1 failed, "
            "2 wrong usage.\n");
}

static void print_help(const struct cli_command *command)
{
    struct buffer flags = {0};
    for (size_t i = 0; i < options_table.count; i++) {
        struct settings_table one = {&options_table.settings[i], 1, 0};
        if (takes(command, one.settings->name))
            settings_describe(&one, &flags);
    }
    printf("Usage: catena %s%s%s%s\n  %s\n", command->name, *command->operands ? " " : "",
           command->operands, flags.size ? " [OPTION]..." : "", command->summary);
    if (command->details)
        printf("\n%s\n", command->details);
    if (flags.size)
        printf("\n%s", (char *)flags.data);
    buffer_free(&flags);
}

static bool choose_command(struct invocation *invocation, const char *name, struct error *error)
{
    struct nearest nearest = nearest_to(name);
    for (const struct cli_command *command = cli_commands; command->name; command++) {
        if (strcmp(command->name, name) == 0) {
            invocation->command = command;
            return true;
        }
        nearest_offer(&nearest, command->name);
    }
    return FAIL(error, ERROR_INVALID, "unknown command '%.60s'; the nearest is '%s'", name,
                nearest.best);
}

static bool read_plain_word(struct invocation *invocation, const char *word, struct error *error)
{
    struct options *options = &invocation->options;
    if (!invocation->command && strcmp(word, "help") == 0)
        invocation->wants_help = true;
    else if (!invocation->command)
        return choose_command(invocation, word, error);
    else if (options->operand_count++ < OPERANDS_MAX)
        options->operands[options->operand_count - 1] = word;
    return true;
}

/* Others can read a process's arguments. `word` is "--set=KEY=VALUE", or what follows --set. */
static void hide_secret_setting(char *word)
{
    char key[64];
    char *assignment = strncmp(word, "--", 2) == 0 ? strchr(word, '=') + 1 : word;
    char *sign = assignment + strcspn(assignment, "=");
    snprintf(key, sizeof key, "%.*s", (int)(sign - assignment), assignment);
    const struct setting *setting = settings_find(&daemon_settings_table, key);
    if (setting && setting->secret && *sign)
        explicit_bzero(sign + 1, strlen(sign + 1));
}

/* Only two dashes begin an option, so that a value such as -5 needs no care. */
static bool read_words(struct invocation *invocation, char **words, struct error *error)
{
    for (bool options_ended = false; *words;) {
        const char *word = *words;
        bool is_short_help = !options_ended && strcmp(word, "-h") == 0;
        if (options_ended || (strncmp(word, "--", 2) != 0 && !is_short_help)) {
            if (!read_plain_word(invocation, word, error))
                return false;
        } else if (is_short_help || strcmp(word, "--help") == 0) {
            invocation->wants_help = true;
        } else if (strcmp(word, "--version") == 0) {
            invocation->wants_version = true;
        } else if (strcmp(word, "--") == 0) {
            options_ended = true;
        } else {
            const struct setting *option =
                settings_read_flag(&options_table, &invocation->options, &words, error);
            if (!option)
                return false;
            if (strcmp(option->name, "set") == 0)
                hide_secret_setting(words[-1]);
            invocation->used_options |= (uint64_t)1 << (option - options_table.settings);
            continue;
        }
        words++;
    }
    return true;
}

static bool check_operands(const struct cli_command *command, size_t count, struct error *error)
{
    size_t least = 0;
    size_t most = 0;
    for (const char *at = command->operands; *(at += strspn(at, " ")); at += strcspn(at, " ")) {
        least += *at != '[';
        most++;
    }
    return (count >= least && count <= most) ||
           FAIL(error, ERROR_INVALID, "`%s` takes %s", command->name,
                most ? command->operands : "no operands");
}

static bool check_usage(const struct invocation *invocation, struct error *error)
{
    const struct cli_command *command = invocation->command;
    const struct options *options = &invocation->options;
    for (size_t i = 0; i < options_table.count; i++) {
        const char *name = options_table.settings[i].name;
        if ((invocation->used_options >> i & 1) && !takes(command, name))
            return FAIL(error, ERROR_INVALID, "`%s` has no option --%s", command->name, name);
    }
    if (!check_operands(command, options->operand_count, error))
        return false;
    if (*options->dir && *options->connect)
        return FAIL(error, ERROR_INVALID, "give --dir or --connect, not both");
    if (takes(command, "dir") && !*options->dir && !*options->connect && !*options->data_dir &&
        !options->list && !options->verify_only)
        return FAIL(error, ERROR_INVALID, "say which cluster, with --dir DIR%s",
                    takes(command, "connect") ? " or --connect HOST:PORT" : "");
    return true;
}

static enum exit_status run_command(const struct invocation *invocation, struct error *error)
{
    const struct options *options = &invocation->options;
    if (takes(invocation->command, "password_file") && !options->list &&
        !(options_use_password(options, error) && options_use_tls(options, error)))
        return EXIT_FAILED;
    return invocation->command->run(options, error);
}

static enum exit_status dispatch(struct invocation *invocation, char **words, struct error *error)
{
    if (!read_words(invocation, words, error))
        return EXIT_USAGE;
    if (invocation->wants_version)
        printf("catena " PRODUCT_VERSION "\n");
    else if (!invocation->command)
        print_overview(invocation->wants_help ? stdout : stderr);
    else if (invocation->wants_help)
        print_help(invocation->command);
    else if (check_usage(invocation, error))
        return run_command(invocation, error);
    else
        return EXIT_USAGE;
    return invocation->wants_help || invocation->wants_version ? EXIT_DONE : EXIT_USAGE;
}

enum exit_status cli_run(char **words)
{
    struct invocation invocation = {0};
    struct error error = {0};
    settings_init(&options_table, &invocation.options);
    enum exit_status status = dispatch(&invocation, words, &error);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == EXIT_DONE)
        status = done_if(FAIL_SYSTEM(&error, errno, "cannot write the output"));
    if (status != EXIT_DONE && *error.text)
        program_complain("catena", &error);
    if (status == EXIT_USAGE && invocation.command)
        fprintf(stderr, "See `catena %s --help`.\n", invocation.command->name);
    buffer_free(&invocation.options.set);
    return status;
}

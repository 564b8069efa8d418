/* catena shell: lines in, replies out. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/cli/commands.h"
#include "client/cli/output.h"
#include "client/cli/shell/display.h"
#include "client/cli/shell/stance.h"
#include "client/cli/shell/terminal.h"
#include "client/cli/shell/tether.h"
#include "client/cli/waiting.h"
#include "common/base/memory.h"
#include "common/resp/request.h"

#define REDIRECT_PATIENCE_MS 5000

struct shell {
    struct tether tether;
    struct command_index commands;
    enum stance stance;
    size_t failure_count;
    bool finished;

    /* Of the line at hand. */
    struct buffer line;
    struct resp_arguments words;
    const struct command *command;
};

static volatile sig_atomic_t interrupted;

static void note_interrupt(int signal_number)
{
    (void)signal_number;
    interrupted = 1;
}

static bool is_verb(const struct shell *shell, const char *verb)
{
    return command_word_is(shell->words.items[0], verb);
}

static void complain(struct shell *shell, const char *text)
{
    output_line(stdout, "(error) %s", text);
    shell->failure_count++;
}

/* The blank in front keeps a line that starts with a star from being taken for an array. */
static bool split(struct shell *shell, struct slice line, struct error *error)
{
    while (line.size && line.data[line.size - 1] == '\n')
        line.size--;
    shell->line.size = 0;
    buffer_format(&shell->line, " ");
    buffer_append(&shell->line, line);
    buffer_format(&shell->line, "\n");
    resp_arguments_clear(&shell->words);
    if (shell->line.data[strspn((char *)shell->line.data, " \t")] == '#')
        return true;
    if (shell->line.size > RESP_INLINE_SIZE_MAX)
        return FAIL(error, ERROR_INVALID, "the line is over 64 KiB; `catena put` takes more");

    struct resp_request request;
    enum resp_parsed parsed = resp_parse_request(
        &(struct resp_parser){0}, buffer_slice(&shell->line), &shell->words, &request);
    if (parsed == RESP_PARSED_MALFORMED)
        return FAIL(error, ERROR_INVALID, "a quote is not closed, or no blank follows it");
    if (shell->words.count)
        shell->command = command_find(&shell->commands, shell->words.items, shell->words.count);
    return true;
}

/* --- Help --- */

static void print_usage(const char *parent, const struct command *command)
{
    printf("%s%s%s%s%s\n    %s\n", parent, *parent ? " " : "", command->name,
           command->syntax ? " " : "", command->syntax ? command->syntax : "", command->summary);
}

static void help(struct shell *shell)
{
    if (shell->words.count > 1) {
        const struct command *command = command_find(&shell->commands, shell->words.items + 1, 1);
        if (!command) {
            complain(shell, "there is no such command; `help` lists them");
            return;
        }
        print_usage("", command);
        for (const struct command *sub = command->subcommands; sub && sub->name; sub++)
            print_usage(command->name, sub);
        return;
    }
    for (const struct command_family *family = command_families; family->group; family++) {
        printf("%s:\n   ", family->title);
        for (const struct command *command = family->commands; command->name; command++)
            printf(" %s", command->name);
        putchar('\n');
    }
    puts("\n`help COMMAND` tells more, and `exit` leaves. In double quotes, \\\\, \\\", \\n, \\r, "
         "\\t and \\xHH stand for bytes.");
}

/* --- Commands for the node --- */

/* The password that the line presents, or NULL. */
static const struct slice *find_password(const struct shell *shell)
{
    const struct resp_arguments *words = &shell->words;
    if (is_verb(shell, "auth") && words->count > 1)
        return &words->items[words->count - 1];
    for (size_t i = 2; is_verb(shell, "hello") && i + 2 < words->count; i++)
        if (command_word_is(words->items[i], "auth"))
            return &words->items[i + 2];
    return NULL;
}

static void adopt_password(const struct shell *shell)
{
    const struct slice *password = find_password(shell);
    char text[PASSWORD_SIZE_MAX + 1] = "";
    if (!password || password->size > PASSWORD_SIZE_MAX)
        return;
    slice_copy(text, *password);
    request_set_password(text);
}

/* What a later connection must be told again. */
static void note_success(struct shell *shell)
{
    adopt_password(shell);
    for (enum level level = LEVEL_BUFFERED; level <= LEVEL_DURABLE; level++)
        if (is_verb(shell, "durability") && shell->words.count == 2 &&
            command_word_is(shell->words.items[1], level_names[level]))
            shell->tether.level = level;
    if (is_verb(shell, "reset")) {
        shell->tether.level = shell->tether.options->level;
        tether_close(&shell->tether);
    }
}

static bool connect_to_head(struct shell *shell, struct error *error)
{
    struct member former = shell->tether.node;
    /* With no connection to try a password on, it is tried in making one. */
    adopt_password(shell);
    if (!tether_connect(&shell->tether, error))
        return false;
    if (former.id && former.id != shell->tether.node.id)
        output_line(stderr, "Now connected to %s at %s.", shell->tether.node.name,
                    shell->tether.node.client_address);
    return true;
}

static bool opens_transaction(const struct shell *shell)
{
    return is_verb(shell, "begin") || is_verb(shell, "multi") || is_verb(shell, "watch");
}

static bool call(struct shell *shell, struct error *error)
{
    if (tether_call(&shell->tether, shell->words.items, shell->words.count, error))
        return true;
    if (shell->stance != STANCE_PLAIN || opens_transaction(shell))
        shell->stance = stance_after_loss(shell->command);
    return FAIL(error, ERROR_IO, "%s; %s", error->text,
                shell->stance == STANCE_LOST ? "the transaction was rolled back"
                                             : "the command may or may not have taken effect");
}

/* READONLY means that the command did not run. */
static bool call_head(struct shell *shell, struct error *error)
{
    struct tether *tether = &shell->tether;
    uint64_t deadline_ms = monotonic_ms() + REDIRECT_PATIENCE_MS;
    for (;; tether_close(tether)) {
        if (!tether_is_connected(tether) && !connect_to_head(shell, error)) {
            if (opens_transaction(shell))
                shell->stance = STANCE_LOST;
            return false;
        }
        if (!call(shell, error))
            return false;
        if (!reply_is_error(&tether->request.reply, "READONLY") || monotonic_ms() >= deadline_ms)
            return true;
    }
}

static void show_reply(struct shell *shell)
{
    const struct reply *reply = &shell->tether.request.reply;
    struct buffer text = {0};
    display_reply(*reply, command_is_named(shell->command, "info"), &text);
    if (text.size)
        fwrite(text.data, 1, text.size, stdout);
    buffer_free(&text);
    shell->stance = stance_after(shell->stance, shell->command, reply);
    if (reply->type == REPLY_ERROR)
        shell->failure_count++;
    else
        note_success(shell);
}

static void answer_after_loss(struct shell *shell)
{
    shell->stance = stance_after_loss(shell->command);
    if (shell->stance == STANCE_LOST)
        complain(shell, "the transaction ended with its connection; ABORT or DISCARD goes on");
    else if (is_verb(shell, "commit") || is_verb(shell, "exec"))
        complain(shell, "the transaction ended with its connection, and took no effect");
    else
        puts("OK");
}

static void perform(struct shell *shell)
{
    struct error error;
    if (shell->words.count == 0)
        return;
    if (is_verb(shell, "exit") || is_verb(shell, "quit"))
        shell->finished = true;
    else if (is_verb(shell, "help"))
        help(shell);
    else if (is_verb(shell, "subscribe") || is_verb(shell, "psubscribe") ||
             is_verb(shell, "unsubscribe") || is_verb(shell, "punsubscribe"))
        complain(shell, "the shell does not subscribe; use `catena status --watch`, or redis-cli");
    else if (shell->stance != STANCE_PLAIN && !tether_is_connected(&shell->tether))
        answer_after_loss(shell);
    else if (shell->stance == STANCE_PLAIN ? call_head(shell, &error) : call(shell, &error))
        show_reply(shell);
    else
        complain(shell, error.text);
    fflush(stdout);
}

/* --- The two ways in --- */

/* A mistyped AUTH is an unknown command, or does not split; so those are not kept either. */
static bool may_hold_password(const struct shell *shell)
{
    return is_verb(shell, "auth") || (is_verb(shell, "hello") && shell->words.count > 2) ||
           (!shell->command && !is_verb(shell, "help"));
}

static void converse(struct shell *shell)
{
    struct terminal *terminal = terminal_open(&shell->commands);
    sigaction(SIGINT, &(struct sigaction){.sa_handler = note_interrupt}, NULL);
    while (!shell->finished) {
        struct buffer prompt = {0};
        const char *name = tether_is_connected(&shell->tether) ? shell->tether.node.name : "catena";
        output_escape(slice_of_text(name), &prompt);
        buffer_format(&prompt, "%s> ", stance_label(shell->stance));
        const char *line = terminal_read(terminal, (char *)prompt.data);
        buffer_free(&prompt);
        if (!line)
            break;
        interrupted = 0;
        struct error error;
        if (!split(shell, slice_of_text(line), &error))
            complain(shell, error.text);
        else if (shell->words.count && !may_hold_password(shell))
            terminal_remember(terminal, line);
        perform(shell);
    }
    terminal_close(terminal);
    if (shell->stance == STANCE_TRANSACTION || shell->stance == STANCE_QUEUEING)
        output_line(stderr, "The open transaction is rolled back.");
}

/* It stops at a line that it cannot read, since the node would not know that one was left out. */
static bool run_script(struct shell *shell, struct error *error)
{
    char *line = NULL;
    size_t capacity = 0;
    bool readable = true;
    ssize_t size;
    for (size_t number = 1;
         readable && !shell->finished && (size = getline(&line, &capacity, stdin)) >= 0; number++) {
        readable = split(shell, slice_of(line, (size_t)size), error) ||
                   FAIL(error, ERROR_INVALID, "line %zu: %s", number, error->text);
        if (readable)
            perform(shell);
    }
    free(line);
    if (!readable)
        return false;
    if (ferror(stdin))
        return FAIL_SYSTEM(error, errno, "cannot read standard input");
    if (shell->stance != STANCE_PLAIN && shell->stance != STANCE_WATCHING)
        return FAIL(error, ERROR_INVALID, "the input ended in a transaction, which is rolled back");
    return shell->failure_count == 0 ||
           FAIL(error, ERROR_INVALID, "%zu of the commands failed", shell->failure_count);
}

enum exit_status run_shell(const struct options *options, struct error *error)
{
    struct shell *shell = allocate(sizeof *shell);
    shell->tether.options = options;
    shell->tether.level = options->level;
    shell->tether.interrupted = &interrupted;
    command_index_init(&shell->commands);
    bool is_interactive = isatty(STDIN_FILENO) && isatty(STDOUT_FILENO);

    bool connected = tether_connect(&shell->tether, error);
    bool done = connected || (error->kind == ERROR_DENIED && !*request_password());
    if (done && is_interactive) {
        if (connected)
            output_line(stdout, "Connected to %s at %s. `help` lists the commands.",
                        shell->tether.node.name, shell->tether.node.client_address);
        else
            output_line(stdout, "The cluster needs a password: AUTH password");
        converse(shell);
    } else if (done) {
        done = run_script(shell, error);
    }
    tether_close(&shell->tether);
    resp_arguments_free(&shell->words);
    buffer_free(&shell->line);
    free(shell);
    return done_if(done);
}

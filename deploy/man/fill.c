/* Makes a manual page from a template on standard input. A line that is one of the markers below
 * becomes the programs' own table, so the pages cannot drift from it. */
#include <stdio.h>
#include <stdlib.h>

#include "client/cli/commands.h"
#include "coordinator/settings.h"
#include "node/daemon/settings.h"

/* As roff, with `this` in bold. */
static void put_text(const char *text)
{
    bool is_bold = false;
    for (const char *at = text; *at; at++) {
        if ((at == text || at[-1] == '\n') && (*at == '.' || *at == '\''))
            fputs("\\&", stdout);
        if (*at == '`')
            fputs((is_bold = !is_bold) ? "\\fB" : "\\fR", stdout);
        else if (*at == '\\' || *at == '-')
            fputs(*at == '-' ? "\\-" : "\\e", stdout);
        else
            putchar(*at);
    }
}

static void put_flag(const char *name, size_t size)
{
    fputs("\\%\\-\\-", stdout);
    for (size_t i = 0; i < size; i++)
        put_text(name[i] == '_' ? "-" : (char[]){name[i], '\0'});
}

static void put_table(const struct settings_table *table, bool as_flags)
{
    for (size_t i = 0; i < table->count; i++) {
        const struct setting *setting = &table->settings[i];
        struct buffer value = {0};
        setting_describe_value(setting, &value);
        fputs(".TP\n\\fB", stdout);
        if (as_flags)
            put_flag(setting->name, strlen(setting->name));
        else
            put_text(setting->name);
        const char *form = value.size ? (const char *)value.data : as_flags ? "" : " yes|no";
        printf("\\fR%s\\fI%s\\fR\n", as_flags ? "" : " =", form);
        put_text(setting->help);
        if (setting->initial)
            printf(" (default %s)", setting->initial);
        putchar('\n');
        buffer_free(&value);
    }
}

static void put_commands(void)
{
    for (const struct cli_command *command = cli_commands; command->name; command++) {
        printf(".TP\n\\fB%s\\fR \\fI%s\\fR\n", command->name, command->operands);
        put_text(command->summary);
        puts(".");
        if (command->details) {
            put_text(command->details);
            putchar('\n');
        }
        const char *before = ".br\nOptions: ";
        for (const char *at = command->options; *(at += strspn(at, " ")); at += strcspn(at, " ")) {
            fputs(before, stdout);
            put_flag(at, strcspn(at, " "));
            before = "\n";
        }
        if (*command->options)
            putchar('\n');
    }
}

static void put_line(const char *line)
{
    if (strcmp(line, "@COMMANDS@\n") == 0)
        put_commands();
    else if (strcmp(line, "@OPTIONS@\n") == 0)
        put_table(&options_table, true);
    else if (strcmp(line, "@NODE_SETTINGS@\n") == 0)
        put_table(&daemon_settings_table, false);
    else if (strcmp(line, "@COORDINATOR_SETTINGS@\n") == 0)
        put_table(&coordinator_options_table, false);
    else if (strncmp(line, ".TH ", strlen(".TH ")) == 0)
        printf("%.*s \"\" \"Catena " PRODUCT_VERSION "\"\n.ad l\n.nh\n", (int)strcspn(line, "\n"),
               line);
    else
        fputs(line, stdout);
}

int main(void)
{
    char *line = NULL;
    for (size_t capacity = 0; getline(&line, &capacity, stdin) > 0;)
        put_line(line);
    free(line);
    return fflush(stdout) != 0 || ferror(stdout) || ferror(stdin);
}

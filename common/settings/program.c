#include "common/settings/program.h"

#include <stdio.h>

#include "common/base/product.h"
#include "common/settings/secret_file.h"

static void print_help(const struct program *program)
{
    struct buffer flags = {0};
    settings_describe(program->table, &flags);
    printf("Usage: %s [--config FILE] [--KEY VALUE]...\n\n%s\n\n"
           "FILE holds lines of `key = value`, with the same keys as the flags, which override it."
           "\n\n%s",
           program->name, program->summary, (char *)flags.data);
    buffer_free(&flags);
}

static bool print_information(const struct program *program, char **words)
{
    for (; *words; words++) {
        if (strcmp(*words, "--help") == 0 || strcmp(*words, "-h") == 0) {
            print_help(program);
            return true;
        }
        if (strcmp(*words, "--version") == 0) {
            printf("%s " PRODUCT_VERSION "\n", program->name);
            return true;
        }
    }
    return false;
}

/* If *words is the --config flag, steps past it and returns its value, which may be empty. */
static const char *take_config(char ***words)
{
    const char *word = **words;
    if (strncmp(word, "--config=", strlen("--config=")) == 0)
        return *(*words)++ + strlen("--config=");
    if (strcmp(word, "--config") != 0)
        return NULL;
    return *++*words ? *(*words)++ : "";
}

static void warn_if_exposed(const struct program *program, const char *path, const void *values)
{
    struct error warning;
    bool has_secret = false;
    for (size_t i = 0; i < program->table->count; i++) {
        const struct setting *setting = &program->table->settings[i];
        has_secret |= setting->secret && ((const char *)values)[setting->offset];
    }
    if (has_secret && secret_file_is_exposed(path, &warning))
        program_complain("warning", &warning);
}

static bool read_files(const struct program *program, char **words, void *values,
                       struct error *error)
{
    while (*words) {
        const char *path = take_config(&words);
        if (!path)
            words++;
        else if (!*path)
            return FAIL(error, ERROR_INVALID, "--config needs the name of a file");
        else if (!settings_read_file(program->table, values, path, error))
            return false;
        else
            warn_if_exposed(program, path, values);
    }
    return true;
}

static bool read_flags(const struct program *program, char **words, void *values,
                       struct error *error)
{
    while (*words) {
        if (**words != '-')
            return FAIL(error, ERROR_INVALID,
                        "unexpected '%.100s'; give a setting as --KEY VALUE, or a file as "
                        "--config FILE",
                        *words);
        if (!take_config(&words) && !settings_read_flag(program->table, values, &words, error))
            return false;
    }
    return true;
}

bool program_configure(const struct program *program, char **words, void *values,
                       enum exit_status *status)
{
    struct error error;
    *status = EXIT_DONE;
    if (print_information(program, words))
        return false;
    settings_init(program->table, values);
    if (read_files(program, words, values, &error) && read_flags(program, words, values, &error))
        return true;
    program_complain(program->name, &error);
    *status = EXIT_USAGE;
    return false;
}

void program_complain(const char *name, const struct error *error)
{
    struct error harmless = *error;
    for (char *at = harmless.text; *at; at++) {
        if ((unsigned char)*at < ' ' || *at == 0x7f)
            *at = '?';
    }
    fprintf(stderr, "%s: %s\n", name, harmless.text);
}

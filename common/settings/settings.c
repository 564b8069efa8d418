#include "common/settings/settings.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/settings/text_file.h"

#define BLANKS " \t"
#define KEY_SIZE 64
#define HELP_COLUMN 32
#define HELP_WIDTH 100

void settings_init(const struct settings_table *table, void *values)
{
    memset(values, 0, table->values_size);
    for (size_t i = 0; i < table->count; i++) {
        const struct setting *setting = &table->settings[i];
        struct error error;
        bool default_is_valid =
            !setting->initial || setting_parse(setting, values, setting->initial, &error);
        INVARIANT(default_is_valid);
    }
}

static bool key_matches(const char *key, const char *name)
{
    for (; *key && *name; key++, name++) {
        if ((*key == '-' ? '_' : tolower((unsigned char)*key)) != *name)
            return false;
    }
    return *key == *name;
}

const struct setting *settings_find(const struct settings_table *table, const char *key)
{
    for (size_t i = 0; i < table->count; i++) {
        if (key_matches(key, table->settings[i].name))
            return &table->settings[i];
    }
    return NULL;
}

void settings_offer_names(const struct settings_table *table, struct nearest *nearest)
{
    for (size_t i = 0; i < table->count; i++)
        nearest_offer(nearest, table->settings[i].name);
}

static const char *nearest_name(const struct settings_table *table, const char *key)
{
    struct nearest nearest = nearest_to(key);
    settings_offer_names(table, &nearest);
    return nearest.best;
}

static const struct setting *require(const struct settings_table *table, const char *key,
                                     struct error *error)
{
    const struct setting *setting = settings_find(table, key);
    if (!setting)
        error_format(error, ERROR_INVALID, "unknown setting '%.60s'; the nearest is '%s'", key,
                     nearest_name(table, key));
    return setting;
}

bool settings_set(const struct settings_table *table, void *values, const char *key,
                  const char *value, struct error *error)
{
    const struct setting *setting = require(table, key, error);
    if (!setting)
        return false;
    return setting_parse(setting, values, value, error) ||
           FAIL(error, ERROR_INVALID, "%s: %s", setting->name, error->text);
}

static char *skip_blanks(char *text)
{
    return text + strspn(text, BLANKS);
}

static bool is_quote(char letter)
{
    return letter == '"' || letter == '\'';
}

static bool begins_comment(char letter)
{
    return letter == '#' || letter == ';';
}

/* Ends the quoted text at *at with a zero, steps past it, and returns its start. A backslash is
 * an ordinary letter; a doubled quote stands for one. */
static char *take_quoted(char **at, struct error *error)
{
    char quote = **at;
    char *start = *at + 1;
    char *to = start;
    for (char *from = start; *from; *to++ = *from++) {
        if (*from == quote && *++from != quote) {
            *to = '\0';
            *at = from;
            return start;
        }
    }
    error_format(error, ERROR_INVALID, "a closing %c is missing", quote);
    return NULL;
}

/* In a text, which may be a path or a secret, only a # or ; after a blank begins a comment. */
static char *take_line_value(char *at, const struct setting *setting, struct error *error)
{
    bool is_text = setting->type == SETTING_TEXT;
    if (is_quote(*at)) {
        char *value = take_quoted(&at, error);
        at = skip_blanks(at);
        if (value && *at && !begins_comment(*at)) {
            error_format(error, ERROR_INVALID, "unexpected '%.40s' after the closing quote",
                         setting->secret ? "..." : at);
            return NULL;
        }
        return value;
    }
    char *end = at;
    while (*end && !(begins_comment(*end) && (!is_text || isblank((unsigned char)end[-1]))))
        end++;
    while (end > at && isblank((unsigned char)end[-1]))
        end--;
    *end = '\0';
    return at;
}

static bool take_key(char **at, char key[KEY_SIZE], struct error *error)
{
    size_t size = strcspn(*at, BLANKS "=:");
    char *rest = skip_blanks(*at + size);
    if (**at == '[')
        return FAIL(error, ERROR_INVALID, "there are no sections; remove '%.60s'", *at);
    if (size == 0 || *rest == '\0')
        return FAIL(error, ERROR_INVALID, "expected KEY = VALUE, not '%.60s'", *at);
    snprintf(key, KEY_SIZE, "%.*s", (int)size, *at);
    /* Not the colon of `host ::1`. */
    bool has_sign = *rest == '=' || (*rest == ':' && rest[1] != ':');
    *at = skip_blanks(rest + has_sign);
    return true;
}

/* `set_on` holds, for each setting, the line that set it. */
static bool read_line(const struct settings_table *table, void *values, char *line, size_t number,
                      size_t *set_on, struct error *error)
{
    char key[KEY_SIZE];
    char *at = skip_blanks(line);
    if (*at == '\0' || begins_comment(*at))
        return true;
    const struct setting *setting = take_key(&at, key, error) ? require(table, key, error) : NULL;
    char *value = setting ? take_line_value(at, setting, error) : NULL;
    if (!value)
        return false;
    if (!text_is_utf8(slice_of_text(value)))
        return FAIL(error, ERROR_INVALID, "the value of %s is not UTF-8; save the file as UTF-8",
                    setting->name);

    const char *field = (char *)values + setting->offset;
    void *before = memcpy(allocate(setting->size), field, setting->size);
    bool done = settings_set(table, values, key, value, error);
    size_t *first = &set_on[setting - table->settings];
    if (done && *first && memcmp(before, field, setting->size) != 0)
        done = FAIL(error, ERROR_INVALID, "%s has another value on line %zu; keep one of them",
                    setting->name, *first);
    *first = number;
    free(before);
    return done;
}

bool settings_read_file(const struct settings_table *table, void *values, const char *path,
                        struct error *error)
{
    struct buffer text = {0};
    size_t *set_on = allocate(table->count * sizeof *set_on);
    bool done = text_file_read(path, &text, error);
    char *rest = (char *)text.data;
    for (size_t number = 1; done && rest; number++) {
        done = read_line(table, values, strsep(&rest, "\n"), number, set_on, error) ||
               FAIL(error, ERROR_INVALID, "%s:%zu: %s", path, number, error->text);
    }
    free(set_on);
    buffer_free(&text);
    return done;
}

static bool read_option(const struct settings_table *table, void *values, char **at,
                        struct error *error)
{
    char *key = *at;
    char *sign = key + strcspn(key, BLANKS "\n=");
    if (*sign != '=')
        return FAIL(error, ERROR_INVALID, "expected KEY=VALUE, not '%.*s'", (int)(sign - key), key);
    *sign = '\0';
    char *value = *at = sign + 1;
    if (is_quote(*value)) {
        value = take_quoted(at, error);
    } else {
        *at += strcspn(value, BLANKS "\n");
        if (**at)
            *(*at)++ = '\0';
    }
    return value && settings_set(table, values, key, value, error);
}

bool settings_read_options(const struct settings_table *table, void *values, const char *options,
                           struct error *error)
{
    struct buffer copy = {0};
    buffer_format(&copy, "%s", options ? options : "");
    char *at = (char *)copy.data;
    bool done = true;
    while (done && *(at += strspn(at, BLANKS "\n")))
        done = read_option(table, values, &at, error);
    buffer_free(&copy);
    return done;
}

static const char *with_dashes(const char *name, char flag[KEY_SIZE])
{
    snprintf(flag, KEY_SIZE, "%s", name);
    for (char *at = flag; (at = strchr(at, '_'));)
        *at = '-';
    return flag;
}

static bool read_flag_value(const struct setting *setting, void *values, char *sign, char ***words,
                            struct error *error)
{
    if (!sign && setting->type == SETTING_SWITCH)
        return setting_parse(setting, values, "yes", error);
    if (!sign && (!**words || strncmp(**words, "--", 2) == 0))
        return FAIL(error, ERROR_INVALID, "it needs a value");
    char *value = sign ? sign + 1 : *(*words)++;
    bool parsed = setting_parse(setting, values, value, error);
    if (setting->secret)
        explicit_bzero(value, strlen(value));
    return parsed;
}

const struct setting *settings_read_flag(const struct settings_table *table, void *values,
                                         char ***words, struct error *error)
{
    const char *word = *(*words)++;
    const char *start = word + strspn(word, "-");
    char key[KEY_SIZE];
    char flag[KEY_SIZE];
    snprintf(key, sizeof key, "%.*s", (int)strcspn(start, "="), start);
    const struct setting *setting = settings_find(table, key);
    if (!setting || start != word + 2)
        error_format(error, ERROR_INVALID, "unknown option '%.*s%s'; the nearest is --%s",
                     (int)(start - word), word, key, with_dashes(nearest_name(table, key), flag));
    else if (!read_flag_value(setting, values, strchr(start, '='), words, error))
        error_format(error, ERROR_INVALID, "--%s: %s", key, error->text);
    else
        return setting;
    return NULL;
}

static void append_quoted(struct buffer *out, const char *text)
{
    buffer_format(out, "\"");
    for (; *text; text++)
        buffer_format(out, "%c%s", *text, *text == '"' ? "\"" : "");
    buffer_format(out, "\"");
}

void settings_write(const struct settings_table *table, const void *values, struct buffer *out)
{
    void *defaults = allocate(table->values_size);
    settings_init(table, defaults);
    for (size_t i = 0; i < table->count; i++) {
        const struct setting *setting = &table->settings[i];
        const char *field = (const char *)values + setting->offset;
        if (memcmp(field, (char *)defaults + setting->offset, setting->size) == 0)
            continue;
        buffer_format(out, "%s = ", setting->name);
        if (setting->type == SETTING_TEXT && strpbrk(field, BLANKS "#;'\""))
            append_quoted(out, field);
        else
            setting_format(setting, values, out);
        buffer_format(out, "\n");
    }
    free(defaults);
}

void settings_list(const struct settings_table *table, const void *values, struct buffer *out)
{
    for (size_t i = 0; i < table->count; i++) {
        const struct setting *setting = &table->settings[i];
        if (setting->secret || setting->type == SETTING_LIST)
            continue;
        buffer_format(out, "%s%c", setting->name, '\0');
        setting_format(setting, values, out);
        buffer_format(out, "%c", '\0');
    }
}

void setting_describe_value(const struct setting *setting, struct buffer *out)
{
    static const char *const placeholders[SETTING_LIST + 1] = {
        [SETTING_NUMBER] = "N",
        [SETTING_SIZE] = "SIZE",
        [SETTING_DURATION] = "MS",
        [SETTING_FRACTION] = "0..1",
    };
    const char *value = setting->placeholder ? setting->placeholder : placeholders[setting->type];
    if (value)
        buffer_format(out, " %s", value);
    for (size_t i = 0; setting->choices && setting->choices[i]; i++)
        buffer_format(out, "%c%s", i ? '|' : ' ', setting->choices[i]);
}

/* Fills the right-hand column, from a line that has got as far as `column`. */
static void append_wrapped(struct buffer *out, size_t column, const char *text)
{
    if (column >= HELP_COLUMN)
        column = HELP_WIDTH;
    for (size_t size; (size = strcspn(text, " ")) > 0; text += size + (text[size] == ' ')) {
        if (column + 1 + size > HELP_WIDTH) {
            buffer_format(out, "\n");
            column = 0;
        }
        size_t gap = column < HELP_COLUMN ? HELP_COLUMN - column : 1;
        buffer_format(out, "%*s%.*s", (int)gap, "", (int)size, text);
        column += gap + size;
    }
    buffer_format(out, "\n");
}

void settings_describe(const struct settings_table *table, struct buffer *out)
{
    for (size_t i = 0; i < table->count; i++) {
        const struct setting *setting = &table->settings[i];
        struct buffer help = {0};
        buffer_format(&help, "%s", setting->help);
        if (setting->initial)
            buffer_format(&help, " (default %s)", setting->initial);
        size_t line_start = out->size;
        char flag[KEY_SIZE];
        buffer_format(out, "  --%s", with_dashes(setting->name, flag));
        setting_describe_value(setting, out);
        append_wrapped(out, out->size - line_start, (char *)help.data);
        buffer_free(&help);
    }
}

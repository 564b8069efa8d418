#include "client/lib/options.h"

#define BLANKS " \t\r\n"
#define TIMEOUT_MS_DEFAULT 30000
#define WINDOW_DEFAULT 1024
#define PASSWORD_KEY "password="

/* For "%.*s". */
#define QUOTED(slice) (int)min_u64((slice).size, 80), (const char *)(slice).data

const char *client_level_name(catena_level level)
{
    static const char *const names[] = {"buffered", "replicated", "durable"};
    return (size_t)level < COUNT_OF(names) ? names[level] : NULL;
}

static bool is_word(struct slice text, const char *word)
{
    return slice_equal(text, slice_of_text(word));
}

static bool parse_positive(struct slice text, uint64_t max, uint64_t *number)
{
    *number = 0;
    for (size_t i = 0; i < text.size && *number <= max; i++) {
        if (text.data[i] < '0' || text.data[i] > '9')
            return false;
        *number = *number * 10 + (uint64_t)(text.data[i] - '0');
    }
    return *number >= 1 && *number <= max;
}

static bool parse_level(struct client_options *options, struct slice value)
{
    for (options->level = CATENA_BUFFERED; client_level_name(options->level); options->level++)
        if (is_word(value, client_level_name(options->level)))
            return true;
    return false;
}

static bool parse_timeout(struct client_options *options, struct slice value)
{
    return parse_positive(value, UINT32_MAX, &options->timeout_ms);
}

static bool parse_session(struct client_options *options, struct slice value)
{
    if (value.size == 0 || value.size > SESSION_NAME_MAX)
        return false;
    slice_copy(options->session, value);
    return true;
}

static bool parse_read_from(struct client_options *options, struct slice value)
{
    options->read_from = is_word(value, "head")      ? DESTINATION_HEAD
                         : is_word(value, "replica") ? DESTINATION_REPLICA
                                                     : DESTINATION_ADDRESS;
    return options->read_from != DESTINATION_ADDRESS ||
           endpoint_parse(&options->read_address, value);
}

static bool parse_window(struct client_options *options, struct slice value)
{
    return parse_positive(value, SESSION_UNCONFIRMED_MAX, &options->window);
}

static bool parse_tls_ca_file(struct client_options *options, struct slice value)
{
    if (value.size == 0 || value.size >= sizeof options->tls_ca_file)
        return false;
    slice_copy(options->tls_ca_file, value);
    options->tls_ca_file[value.size] = '\0';
    return true;
}

static bool parse_password(struct client_options *options, struct slice value)
{
    if (value.size > PASSWORD_SIZE_MAX)
        return false;
    memset(options->password, 0, sizeof options->password);
    slice_copy(options->password, value);
    return true;
}

static const struct {
    const char *key;
    bool (*parse)(struct client_options *, struct slice value);
    const char *expected;
} known_options[] = {
    {"level", parse_level, "buffered, replicated or durable"},
    {"timeout_ms", parse_timeout, "a number from 1 to 4294967295"},
    {"session", parse_session, "a name of 1 to 128 bytes"},
    {"read_from", parse_read_from, "head, replica or HOST:PORT"},
    {"window", parse_window, "a number from 1 to 4096"},
    {"password", parse_password, "at most 256 bytes"},
    {"tls_ca_file", parse_tls_ca_file, "the path of a file"},
};

/* Room for any value that is valid, and for enough of a longer one to fail. */
#define UNQUOTED_SIZE_MAX (PATH_MAX + 32)

/* Takes the word at *rest, without the quotes around its value. False if they are unbalanced. */
static bool take_word(const char **rest, uint8_t room[UNQUOTED_SIZE_MAX], struct slice *word)
{
    const char *at = *rest;
    size_t size = strcspn(at, BLANKS "=");
    if (at[size] != '=' || (at[size + 1] != '"' && at[size + 1] != '\'')) {
        *word = slice_of(at, strcspn(at, BLANKS));
        *rest += word->size;
        return true;
    }
    char quote = at[++size];
    *word = slice_of(room, min_u64(size, UNQUOTED_SIZE_MAX));
    memcpy(room, at, word->size);
    for (at += size + 1; *at && (*at != quote || *++at == quote); at++)
        if (word->size < UNQUOTED_SIZE_MAX)
            room[word->size++] = (uint8_t)*at;
    /* Quotes come in pairs, the doubled ones included. */
    size_t quote_count = 0;
    for (; *rest < at; ++*rest)
        quote_count += **rest == quote;
    return quote_count % 2 == 0 && (!*at || strchr(BLANKS, *at));
}

static bool parse_option(struct client_options *options, struct slice word, unsigned *seen,
                         struct error *error)
{
    const uint8_t *equals = memchr(word.data, '=', word.size);
    if (!equals)
        return FAIL(error, ERROR_INVALID, "the option \"%.*s\" is not key=value", QUOTED(word));
    struct slice key = slice_of(word.data, (size_t)(equals - word.data));
    struct slice value = slice_of(equals + 1, word.size - key.size - 1);

    for (size_t i = 0; i < COUNT_OF(known_options); i++) {
        if (!is_word(key, known_options[i].key))
            continue;
        if (*seen & 1U << i)
            return FAIL(error, ERROR_INVALID, "the option %.*s is given twice", QUOTED(key));
        *seen |= 1U << i;
        if (known_options[i].parse(options, value))
            return true;
        return FAIL(error, ERROR_INVALID, "%.*s must be %s, not \"%.*s\"", QUOTED(key),
                    known_options[i].expected,
                    QUOTED(is_word(key, "password") ? slice_of_text("...") : value));
    }
    return FAIL(error, ERROR_INVALID,
                "unknown option \"%.*s\"; there are level, timeout_ms, session, read_from, "
                "window, password and tls_ca_file",
                QUOTED(key));
}

static bool parse_addresses(struct client_options *options, const char *rest, struct error *error)
{
    do {
        rest += strspn(rest, BLANKS);
        struct slice word = slice_of(rest, strcspn(rest, ","));
        if (options->seed_count == CLIENT_SEEDS_MAX)
            return FAIL(error, ERROR_INVALID, "give at most %d addresses", CLIENT_SEEDS_MAX);
        if (!endpoint_parse(&options->seeds[options->seed_count++], word))
            return FAIL(error, ERROR_INVALID,
                        "the address \"%.*s\" is not HOST:PORT or [IPV6]:PORT", QUOTED(word));
        rest += word.size;
    } while (*rest++ == ',');
    return true;
}

bool client_options_parse(struct client_options *options, const char *addresses, const char *text,
                          struct error *error)
{
    memset(options, 0, sizeof *options);
    options->level = CATENA_REPLICATED;
    options->timeout_ms = TIMEOUT_MS_DEFAULT;
    options->window = WINDOW_DEFAULT;
    return parse_addresses(options, addresses ? addresses : "", error) &&
           client_options_amend(options, text, error);
}

bool client_option_is_known(const char *key)
{
    for (size_t i = 0; i < COUNT_OF(known_options); i++)
        if (strcmp(key, known_options[i].key) == 0)
            return true;
    return false;
}

bool client_options_amend(struct client_options *options, const char *text, struct error *error)
{
    unsigned seen = 0;
    bool follows_password = false;
    for (const char *rest = text ? text : "";;) {
        rest += strspn(rest, BLANKS);
        uint8_t room[UNQUOTED_SIZE_MAX];
        struct slice word;
        if (!*rest)
            return true;
        if (!take_word(&rest, room, &word))
            return FAIL(error, ERROR_INVALID, "an option's quotes are unbalanced");
        unsigned seen_before = seen;
        /* An unknown word just after the password may be the rest of it, and is not shown. */
        if (!parse_option(options, word, &seen, error))
            return follows_password && seen == seen_before &&
                   FAIL(error, ERROR_INVALID,
                        "the word after the password is no new option; put a password with blanks "
                        "in quotes");
        follows_password = word.size >= strlen(PASSWORD_KEY) &&
                           memcmp(word.data, PASSWORD_KEY, strlen(PASSWORD_KEY)) == 0;
    }
}

#include "node/embed/options.h"

#include <stdio.h>

#define BLANKS " \t\r\n"
#define KEY_SIZE 64

/* Stands for a node that has no port. It is never dialled. */
#define PORTLESS_ADDRESS "in-process:1"

static const struct setting own_rows[] = {
    {SETTING_FIELD("log_file", SETTING_TEXT, struct open_options, log_file)},
};
static const struct settings_table own_table = {own_rows, COUNT_OF(own_rows),
                                                sizeof(struct open_options)};

/* Of the option that `text` starts with. Its value may be in quotes, and have blanks. */
static size_t option_size(const char *text)
{
    size_t size = strcspn(text, BLANKS "=");
    if (text[size] == '=' && (text[size + 1] == '"' || text[size + 1] == '\'')) {
        char quote = text[++size];
        while (text[size] == quote) {
            const char *end = strchr(text + size + 1, quote);
            size = end ? (size_t)(end - text) + 1 : strlen(text);
        }
    }
    return size + strcspn(text + size, BLANKS);
}

static bool names(const char *key, const char *setting)
{
    return settings_find(&daemon_settings_table, key) ==
           settings_find(&daemon_settings_table, setting);
}

/* An option that both know goes to both. The handle's are gathered in `client_text`. */
static bool take_option(struct open_options *options, const char *option,
                        struct buffer *client_text, struct error *error)
{
    char key[KEY_SIZE];
    snprintf(key, sizeof key, "%.*s", (int)strcspn(option, "="), option);
    if (names(key, "data_dir"))
        return FAIL(error, ERROR_INVALID, "data_dir is an argument of catena_open, not an option");
    if (settings_find(&own_table, key))
        return settings_read_options(&own_table, options, option, error);
    if (names(key, "host") || names(key, "port") || names(key, "zookeeper"))
        options->node.node.server.has_no_port = false;
    if (client_option_is_known(key)) {
        buffer_format(client_text, "%s ", option);
        if (!settings_find(&daemon_settings_table, key))
            return true;
    }
    return settings_read_options(&daemon_settings_table, &options->node, option, error);
}

static bool take_options(struct open_options *options, const char *text, struct buffer *client_text,
                         struct error *error)
{
    struct buffer option = {0};
    bool done = true;
    while (done && *(text += strspn(text, BLANKS))) {
        option.size = 0;
        buffer_format(&option, "%.*s", (int)option_size(text), text);
        text += option.size;
        done = take_option(options, (const char *)option.data, client_text, error);
    }
    buffer_free(&option);
    return done;
}

bool open_options_parse(struct open_options *options, const char *data_dir, const char *text,
                        struct error *error)
{
    struct node_settings *node = &options->node.node;
    settings_init(&daemon_settings_table, &options->node);
    if (!data_dir || !*data_dir)
        return FAIL(error, ERROR_INVALID, "catena_open needs a data directory");
    if (!settings_set(&daemon_settings_table, &options->node, "data_dir", data_dir, error))
        return false;
    snprintf(options->log_file, sizeof options->log_file, "%s/node.log", options->node.data_dir);
    node->server.has_no_port = true;

    struct buffer client_text = {0};
    bool done = take_options(options, text ? text : "", &client_text, error) &&
                daemon_settings_finish(&options->node, error);
    if (node->server.has_no_port)
        snprintf(node->client_address, sizeof node->client_address, PORTLESS_ADDRESS);
    done = done && client_options_parse(&options->client, node->client_address,
                                        (const char *)client_text.data, error);
    buffer_free(&client_text);
    /* The handles need it when another node is the head. */
    if (done && !*options->client.password)
        snprintf(options->client.password, sizeof options->client.password, "%s",
                 passwords_strongest(&node->server.passwords));
    return done;
}

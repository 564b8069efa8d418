/* get, put, del, range and persist, through the public library. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "catena.h"
#include "client/cli/commands.h"
#include "client/cli/output.h"
#include "client/cli/request.h"

/* A command's operands as bytes, and its connection. */
struct errand {
    const struct options *options;
    struct buffer operands[2];
    catena *db;
};

static catena_slice operand(const struct errand *errand, size_t index)
{
    return (catena_slice){errand->operands[index].data, errand->operands[index].size};
}

static struct slice bytes_of(catena_slice bytes)
{
    return slice_of(bytes.data, bytes.size);
}

static bool read_operands(struct errand *errand, struct error *error)
{
    const struct options *options = errand->options;
    for (size_t i = 0; i < options->operand_count; i++) {
        if (!options->escaped)
            buffer_append(&errand->operands[i], slice_of_text(options->operands[i]));
        else if (!output_unescape(options->operands[i], &errand->operands[i], error))
            return false;
    }
    return !(options->raw && options->json) ||
           FAIL(error, ERROR_INVALID, "give --raw or --json, not both");
}

static bool read_input(struct buffer *value, struct error *error)
{
    if (isatty(STDIN_FILENO))
        output_line(stderr, "Reading the value from standard input; end it with Ctrl-D.");
    value->size = fread(buffer_reserve(value, VALUE_SIZE_MAX + 1), 1, VALUE_SIZE_MAX + 1, stdin);
    if (ferror(stdin))
        return FAIL_SYSTEM(error, errno, "cannot read standard input");
    return value->size <= VALUE_SIZE_MAX ||
           FAIL(error, ERROR_INVALID, "the value is over the limit of %" PRIu64 " MiB",
                VALUE_SIZE_MAX / MIB);
}

static bool connect_errand(struct errand *errand, struct error *error)
{
    const struct options *options = errand->options;
    struct buffer addresses = {0};
    char settings[80];
    snprintf(settings, sizeof settings, "level=%s timeout_ms=%" PRIu64, level_names[options->level],
             options->timeout_ms);
    bool connected = options_addresses(options, &addresses, error) &&
                     request_connect((char *)addresses.data, settings, &errand->db, error);
    buffer_free(&addresses);
    return connected;
}

static bool check_status(const struct errand *errand, catena_status status, struct error *error)
{
    if (status == CATENA_NOT_FOUND)
        return FAIL(error, ERROR_NOT_FOUND, "there is no such key");
    if (status == CATENA_UNKNOWN_OUTCOME)
        return FAIL(error, ERROR_IO, "the write may or may not have taken effect: %s",
                    catena_last_error(errand->db));
    return status == CATENA_OK || FAIL(error, ERROR_IO, "%s", catena_last_error(errand->db));
}

static enum exit_status run_errand(const struct options *options, bool reads_input,
                                   catena_status (*perform)(const struct errand *),
                                   struct error *error)
{
    struct errand errand = {.options = options};
    enum exit_status status = EXIT_USAGE;
    if (read_operands(&errand, error))
        status = done_if((!reads_input || read_input(&errand.operands[1], error)) &&
                         connect_errand(&errand, error) &&
                         check_status(&errand, perform(&errand), error));
    catena_close(errand.db);
    for (size_t i = 0; i < COUNT_OF(errand.operands); i++)
        buffer_free(&errand.operands[i]);
    return status;
}

static void print_pair_as_json(catena_slice key, catena_slice value)
{
    json_t *pair = json_object();
    output_put_bytes(pair, "key", bytes_of(key));
    output_put_bytes(pair, "value", bytes_of(value));
    output_json(pair);
}

static catena_status get(const struct errand *errand)
{
    const struct options *options = errand->options;
    catena_slice value;
    catena_status status = catena_db_get(errand->db, operand(errand, 0), &value);
    if (status != CATENA_OK)
        return status;
    if (options->json)
        print_pair_as_json(operand(errand, 0), value);
    else if (!options->raw && (options->escaped || isatty(STDOUT_FILENO)))
        output_bytes(stdout, bytes_of(value));
    else if (value.size)
        fwrite(value.data, 1, value.size, stdout);
    if (!options->json && !options->raw)
        putchar('\n');
    return CATENA_OK;
}

static catena_status put(const struct errand *errand)
{
    catena_status status = catena_db_put(errand->db, operand(errand, 0), operand(errand, 1));
    if (status == CATENA_OK)
        puts("OK");
    return status;
}

static catena_status del(const struct errand *errand)
{
    int existed;
    catena_status status = catena_db_delete(errand->db, operand(errand, 0), &existed);
    if (status == CATENA_OK)
        printf("%d\n", existed != 0);
    return status;
}

static catena_status range(const struct errand *errand)
{
    const struct options *options = errand->options;
    catena_cursor *cursor = NULL;
    catena_slice key;
    catena_slice value;
    catena_status status =
        catena_db_cursor_open(errand->db, operand(errand, 0), operand(errand, 1), options->limit,
                              options->reverse ? CATENA_REVERSE : 0, &cursor);
    while (status == CATENA_OK && !ferror(stdout) &&
           (status = catena_cursor_next(cursor, &key, &value)) == CATENA_OK) {
        if (options->json) {
            print_pair_as_json(key, value);
            continue;
        }
        output_bytes(stdout, bytes_of(key));
        putchar('\t');
        output_bytes(stdout, bytes_of(value));
        putchar('\n');
    }
    catena_cursor_close(cursor);
    return status == CATENA_NOT_FOUND ? CATENA_OK : status;
}

static catena_status persist(const struct errand *errand)
{
    catena_status status = catena_persist(errand->db);
    if (status == CATENA_OK)
        puts("OK");
    return status;
}

enum exit_status run_get(const struct options *options, struct error *error)
{
    return run_errand(options, false, get, error);
}

enum exit_status run_put(const struct options *options, struct error *error)
{
    return run_errand(options, options->operand_count == 1, put, error);
}

enum exit_status run_del(const struct options *options, struct error *error)
{
    return run_errand(options, false, del, error);
}

enum exit_status run_range(const struct options *options, struct error *error)
{
    return run_errand(options, false, range, error);
}

enum exit_status run_persist(const struct options *options, struct error *error)
{
    return run_errand(options, false, persist, error);
}

/* Settings. After a byte that says which, an input is a settings file, a command line, or the
 * options of catena_open or catena_connect. Whatever file it names is the input itself, so the
 * fuzzer opens nothing else.
 *
 * A mistake in a file must be reported with the file's name, and settings that are accepted must
 * come back the same when they have been written out. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "coordinator/settings.h"
#include "node/embed/options.h"
#include "tests/fuzz/target.h"

#define FILE_PREFIX "/proc/self/fd/"
#define WORDS_MAX 32

enum form {
    FORM_NODE_FILE,
    FORM_COORDINATOR_FILE,
    FORM_FLAGS, /* with a zero between words */
    FORM_OPEN,
    FORM_CONNECT, /* the addresses, the options, and those of a clone, with zeros between */
    FORM_COUNT,
};

static struct slice every_file;

/* The linker sends every call of text_file_read() here. */
bool real_text_file_read(const char *path, struct buffer *text,
                         struct error *error) __asm__("__real_text_file_read");
bool wrap_text_file_read(const char *path, struct buffer *text,
                         struct error *error) __asm__("__wrap_text_file_read");

bool wrap_text_file_read(const char *path, struct buffer *text, struct error *error)
{
    (void)path;
    int file = memfd_create("settings", MFD_CLOEXEC);
    bool written =
        file >= 0 && write(file, every_file.data, every_file.size) == (ssize_t)every_file.size;
    INVARIANT(written);
    char own_path[sizeof FILE_PREFIX + 16];
    snprintf(own_path, sizeof own_path, FILE_PREFIX "%d", file);
    bool was_read = real_text_file_read(own_path, text, error);
    close(file);
    return was_read;
}

static void *new_values(const struct settings_table *table)
{
    void *values = allocate(table->values_size);
    settings_init(table, values);
    return values;
}

static void check_round_trip(const struct settings_table *table, const void *values)
{
    struct buffer first = {0};
    struct buffer second = {0};
    struct error error;
    void *again = new_values(table);
    settings_write(table, values, &first);
    every_file = buffer_slice(&first);
    bool reads_back = settings_read_file(table, again, FILE_PREFIX, &error);
    INVARIANT(reads_back);
    settings_write(table, again, &second);
    INVARIANT(slice_equal(buffer_slice(&first), buffer_slice(&second)));
    every_file = slice_of(NULL, 0);
    free(again);
    buffer_free(&first);
    buffer_free(&second);
}

static void read_file(const struct settings_table *table)
{
    struct error error = {0};
    void *values = new_values(table);
    bool accepted = settings_read_file(table, values, FILE_PREFIX, &error);
    INVARIANT(accepted || strstr(error.text, FILE_PREFIX));
    if (accepted)
        check_round_trip(table, values);
    free(values);
}

static void read_flags(char **words)
{
    struct error error = {0};
    struct daemon_settings *settings = new_values(&daemon_settings_table);
    bool accepted = true;
    while (accepted && *words)
        accepted = settings_read_flag(&daemon_settings_table, settings, &words, &error) != NULL;
    fuzz_check(accepted && daemon_settings_finish(settings, &error), &error);
    free(settings);
}

static void read_open_options(const char *text)
{
    struct error error = {0};
    struct open_options *options = allocate(sizeof *options);
    fuzz_check(open_options_parse(options, "data", text, &error), &error);
    free(options);
}

static void read_connect_options(char **words)
{
    struct error error = {0};
    struct client_options options;
    if (fuzz_check(client_options_parse(&options, words[0], words[1], &error), &error))
        fuzz_check(client_options_amend(&options, words[2], &error), &error);
}

static void run(struct reader *input)
{
    enum form form = read_u8(input) % FORM_COUNT;
    every_file = input->rest;
    /* Each word is an allocation of its own, so that a read past its end is seen. */
    char *words[WORDS_MAX + 1] = {0};
    for (size_t i = 0; i < WORDS_MAX && input->rest.size; i++) {
        words[i] = strndup((const char *)input->rest.data, input->rest.size);
        INVARIANT(words[i]);
        read_bytes(input, strlen(words[i]) + 1);
    }

    if (form == FORM_NODE_FILE)
        read_file(&daemon_settings_table);
    else if (form == FORM_COORDINATOR_FILE)
        read_file(&coordinator_options_table);
    else if (form == FORM_FLAGS)
        read_flags(words);
    else if (form == FORM_OPEN)
        read_open_options(words[0]);
    else
        read_connect_options(words);
    for (size_t i = 0; i < WORDS_MAX; i++)
        free(words[i]);
}

/* --- Seeds --- */

/* A bar in `text` stands for a zero. */
static void add_seed(struct fuzz_seeds *seeds, enum form form, const char *text)
{
    struct buffer *seed = fuzz_new_seed(seeds);
    append_u8(seed, (uint8_t)form);
    for (; *text; text++)
        append_u8(seed, *text == '|' ? 0 : (uint8_t)*text);
}

static void add_every_key(struct fuzz_seeds *seeds, enum form form,
                          const struct settings_table *table)
{
    struct buffer *seed = fuzz_new_seed(seeds);
    append_u8(seed, (uint8_t)form);
    for (size_t i = 0; i < table->count; i++) {
        const struct setting *setting = &table->settings[i];
        const char *value = setting->initial ? setting->initial : "1";
        if (setting->check && !setting->check(value, &(struct error){0}))
            value = "a:1,[::1]:2";
        buffer_format(seed, "%s = %s\n", setting->name, value);
    }
}

static void make_seeds(struct fuzz_seeds *seeds)
{
    add_every_key(seeds, FORM_NODE_FILE, &daemon_settings_table);
    add_every_key(seeds, FORM_COORDINATOR_FILE, &coordinator_options_table);
    add_seed(seeds, FORM_NODE_FILE,
             "\ufeffCache-Size: 1.5 GB # note\r\npassword = 'it''s' ; note\rdata_dir\u00a0\u201cmy "
             "data\u201d\nbackup_ratio=25%\nhost ::1\ntransport = TCP\x1a");
    add_seed(seeds, FORM_NODE_FILE, "\xff\xfep|o|r|t|=|1|\r|\n|");
    add_seed(seeds, FORM_NODE_FILE, "||\xfe\xff|||p|||o|||r|||t|||=|||1");
    add_seed(seeds, FORM_FLAGS,
             "--port=65500|--chain-port|9|--allow-unauthenticated|--password|a|--host|0.0.0.0");
    add_seed(seeds, FORM_OPEN,
             "level=durable password='a ''b' workers=2 log_file=x zookeeper=z:1 port=1 "
             "chain_secret_file=f tls_ca_file=\"c\" tls_key_file=k tls_cert_file=c");
    add_seed(seeds, FORM_CONNECT,
             "a:1, [::1]:2|level=buffered timeout_ms=5 session='a b' read_from=b:2 window=9 "
             "password=\"x\"\"y\" tls_ca_file=f|session=s read_from=replica");
}

const struct fuzz_target fuzz_settings = {.name = "settings", .run = run, .make_seeds = make_seeds};

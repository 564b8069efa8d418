#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/settings/program.h"
#include "tests/support/cmocka.h"

enum colour {
    RED,
    GREEN,
};

struct values {
    char name[16];
    uint64_t port;
    uint64_t cache_size;
    uint64_t wait_ms;
    double ratio;
    enum colour colour;
    bool loud;
};

#define FIELD(field, type) SETTING_FIELD(#field, type, struct values, field), .help = "help"
static const char *const colours[] = {"red", "green", NULL};
static const struct setting rows[] = {
    {FIELD(name, SETTING_TEXT)},
    {FIELD(port, SETTING_NUMBER), .initial = "80", .minimum = 1, .maximum = 65535},
    {FIELD(cache_size, SETTING_SIZE), .initial = "1GiB", .minimum = MIB, .maximum = 1024 * GIB},
    {FIELD(wait_ms, SETTING_DURATION), .initial = "500", .maximum = DURATION_MAX_MS},
    {FIELD(ratio, SETTING_FRACTION)},
    {FIELD(colour, SETTING_CHOICE), .initial = "red", .choices = colours},
    {FIELD(loud, SETTING_SWITCH)},
};
static const struct settings_table table = {rows, COUNT_OF(rows), sizeof(struct values)};

static struct values values;
static struct error error;
static char path[32];

#define BYTES(literal) slice_of(literal, sizeof(literal) - 1)
#define FLAGS(...) ((char **)(const char *[]){__VA_ARGS__, NULL})

static int make_file(struct slice contents)
{
    int file = memfd_create("settings", 0);
    assert_int_equal(write(file, contents.data, contents.size), contents.size);
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    return file;
}

static bool read_file(struct slice contents)
{
    int file = make_file(contents);
    settings_init(&table, &values);
    bool done = settings_read_file(&table, &values, path, &error);
    close(file);
    return done;
}

static bool set(const char *key, const char *value)
{
    return settings_set(&table, &values, key, value, &error);
}

static void assert_refused(bool done, const char *reason)
{
    assert_false(done);
    if (!strstr(error.text, reason))
        fail_msg("expected \"%s\" in: %s", reason, error.text);
}

static void assert_reads_as_sample(struct slice contents)
{
    if (!read_file(contents))
        fail_msg("%s", error.text);
    assert_string_equal(values.name, "caf\u00e9");
    assert_int_equal(values.cache_size, 512 * MIB);
    assert_int_equal(values.colour, GREEN);
    assert_int_equal(values.port, 80);
}

TEST(a_file_reads_the_same_however_it_was_typed)
{
    static const char *const files[] = {
        "name = caf\u00e9\ncache_size = 512MiB\ncolour = green\n",
        "\ufeffname=caf\u00e9\r\ncache_size=512m\r\ncolour=green\r\n\x1a",
        "name = caf\u00e9\rcache_size = 512 MB\rcolour = green",
        "# a\n\n; b\n  NAME\t=\t\"caf\u00e9\" # x\nCache-Size = '0.5G';y\nCOLOUR = Green  \n",
        "name caf\u00e9 # x\ncache_size: 524288kb# y\ncolour\u00a0=\u00a0\u201cgreen\u201d\n",
        "# caf\xe9\nname = caf\u00e9\ncache_size = 536870912\ncolour = green\ncolour = GREEN\n",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++)
        assert_reads_as_sample(slice_of_text(files[i]));
}

TEST(wide_encodings_are_recognised)
{
    static const uint32_t text[] = U"\ufeffname = caf\u00e9\r\ncache_size = 512m\r\ncolour = green";
    static const struct {
        size_t width;
        size_t skipped; /* 1 leaves out the byte-order mark */
    } forms[] = {{2, 0}, {2, 1}, {4, 0}};
    for (size_t form = 0; form < 2 * COUNT_OF(forms); form++) {
        struct buffer file = {0};
        size_t width = forms[form / 2].width;
        for (const uint32_t *at = text + forms[form / 2].skipped; *at; at++) {
            for (size_t i = 0; i < width; i++)
                *buffer_extend(&file, 1) = (uint8_t)(*at >> 8 * (form % 2 ? width - 1 - i : i));
        }
        assert_reads_as_sample(buffer_slice(&file));
        buffer_free(&file);
    }
}

TEST(a_mistake_is_named_with_its_line_and_the_nearest_choice)
{
    assert_refused(read_file(BYTES("\r\n\r\ncahce_size = 1g")),
                   ":3: unknown setting 'cahce_size'; the nearest is 'cache_size'");
    assert_non_null(strstr(error.text, path));
    assert_refused(read_file(BYTES("cache = 1g")), "the nearest is 'cache_size'");
    assert_refused(read_file(BYTES("colour = gren")),
                   ":1: colour: 'gren' is not one of red, green; the nearest is 'green'");
    assert_refused(read_file(BYTES("cache_size = 512")), "too small; the least is 1MiB");
    assert_refused(read_file(BYTES("port = 70000")), "too large; the most is 65535");
    assert_refused(read_file(BYTES("port = 1\nport = 2")), ":2: port has another value on line 1");
    assert_refused(read_file(BYTES("[node]")), "no sections");
    assert_refused(read_file(BYTES("port")), "expected KEY = VALUE");
    assert_refused(read_file(BYTES("port =")), "expected a whole number");
    assert_refused(read_file(BYTES("name = \"open")), "closing \" is missing");
    assert_refused(read_file(BYTES("name = 'a' b")), "after the closing quote");
    assert_refused(read_file(BYTES("name = caf\xe9")), "not UTF-8");
    assert_refused(read_file(BYTES("name = a\0b")), "is not text");
    assert_refused(read_file(BYTES("\xff\xfen\0z")), "is not text");
    assert_refused(settings_read_file(&table, &values, "/no/such", &error), "cannot open /no/such");
    assert_refused(settings_read_file(&table, &values, "/", &error), "cannot read /");
    assert_refused(settings_read_file(&table, &values, "/dev/zero", &error), "too large");
    assert_true(read_file(BYTES("")));
}

TEST(amounts_take_units_and_refuse_what_is_ambiguous)
{
    assert_true(set("cache_size", "1.5gb") && set("wait_ms", "2 min") && set("ratio", "25%"));
    static const char *const bad[] = {"",
                                      "-1",
                                      "1e9",
                                      "0x10",
                                      "1,000",
                                      "1.000",
                                      "5 5",
                                      "ms",
                                      "1mb",
                                      ".",
                                      "99999999999999999999999",
                                      "18446744073709551615h"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(set("wait_ms", bad[i]));
    assert_false(set("ratio", "1.01") || set("ratio", "0,5") || set("ratio", "nan"));
    assert_refused(set("name", "sixteen-letters!"), "longer than 15 bytes");
    assert_refused(set("name", "a\033b"), "control character");
    assert_int_equal(values.cache_size, 1536 * MIB);
    assert_int_equal(values.wait_ms, 120000);
    assert_true(values.ratio == 0.25);
}

TEST(a_text_keeps_a_hash_that_follows_no_blank)
{
    assert_true(read_file(BYTES("name = a#b;c\\d # e")));
    assert_string_equal(values.name, "a#b;c\\d");
}

TEST(what_is_written_reads_back_the_same)
{
    settings_init(&table, &values);
    assert_true(set("name", " \"a\" # 'b'") && set("cache_size", "1025m") && set("loud", "on") &&
                set("wait_ms", "0") && set("ratio", "0.05") && set("colour", "green"));
    struct values written = values;
    struct buffer text = {0};
    settings_write(&table, &values, &text);
    assert_null(strstr((char *)text.data, "port"));
    assert_true(read_file(buffer_slice(&text)));
    assert_memory_equal(&values, &written, sizeof values);
    buffer_free(&text);
}

TEST(options_are_words_of_key_and_value)
{
    settings_init(&table, &values);
    assert_true(settings_read_options(&table, &values, NULL, &error));
    assert_true(settings_read_options(&table, &values, " port=81  name='a b' wait-ms=1s", &error));
    assert_int_equal(values.port, 81);
    assert_string_equal(values.name, "a b");
    assert_int_equal(values.wait_ms, 1000);
    assert_refused(settings_read_options(&table, &values, "port 81", &error), "not 'port'");
    assert_refused(settings_read_options(&table, &values, "prot=81", &error), "nearest is 'port'");
}

static bool read_flag(char **words)
{
    return settings_read_flag(&table, &values, &words, &error) != NULL;
}

TEST(a_bad_flag_says_what_would_be_right)
{
    assert_refused(read_flag(FLAGS("--wiat-ms", "1")), "the nearest is --wait-ms");
    assert_refused(read_flag(FLAGS("-port", "1")), "the nearest is --port");
    assert_refused(read_flag(FLAGS("--port")), "--port: it needs a value");
    assert_refused(read_flag(FLAGS("--name", "--loud")), "--name: it needs a value");
}

TEST(flags_win_over_the_file_wherever_they_stand)
{
    struct program program = {"test", "", &table};
    enum exit_status status;
    int file = make_file(BYTES("port = 1\nname = file\nwait_ms = 7"));
    assert_true(program_configure(&program,
                                  FLAGS("--port", "2", "--loud", "--config", path, "--wait_ms=8"),
                                  &values, &status));
    close(file);
    assert_int_equal(values.port, 2);
    assert_int_equal(values.wait_ms, 8);
    assert_string_equal(values.name, "file");
    assert_true(values.loud);
    assert_false(program_configure(&program, FLAGS("--config"), &values, &status));
    assert_int_equal(status, EXIT_USAGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_reads_the_same_however_it_was_typed),
        cmocka_unit_test(wide_encodings_are_recognised),
        cmocka_unit_test(a_mistake_is_named_with_its_line_and_the_nearest_choice),
        cmocka_unit_test(amounts_take_units_and_refuse_what_is_ambiguous),
        cmocka_unit_test(a_text_keeps_a_hash_that_follows_no_blank),
        cmocka_unit_test(what_is_written_reads_back_the_same),
        cmocka_unit_test(options_are_words_of_key_and_value),
        cmocka_unit_test(a_bad_flag_says_what_would_be_right),
        cmocka_unit_test(flags_win_over_the_file_wherever_they_stand),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

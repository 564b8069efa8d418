/* The request parser, with every input also cut into pieces of each size. */
#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/random.h"
#include "common/resp/request.h"
#include "tests/support/cmocka.h"

/* A connection's input, and the story of what was found in it. */
struct feed {
    struct resp_parser parser;
    struct buffer input;
    struct buffer story;
    bool broken;
};

static void tell_request(struct buffer *story, const struct resp_arguments *arguments)
{
    for (size_t i = 0; i < arguments->count; i++) {
        buffer_format(story, i ? "|" : "[");
        for (size_t at = 0; at < arguments->items[i].size; at++) {
            uint8_t byte = arguments->items[i].data[at];
            buffer_format(story, byte >= ' ' && byte <= '~' ? "%c" : "<%02x>", byte);
        }
    }
    buffer_format(story, "]");
}

/* Parses a copy of the exact size, so that the sanitizer sees any read beyond it. */
static bool parse_once(struct feed *feed)
{
    uint8_t *copy = malloc(feed->input.size);
    slice_copy(copy, buffer_slice(&feed->input));
    struct resp_arguments arguments = {0};
    struct resp_request request;
    enum resp_parsed parsed =
        resp_parse_request(&feed->parser, slice_of(copy, feed->input.size), &arguments, &request);
    assert_int_equal(arguments.count > 0, parsed == RESP_PARSED_REQUEST);
    assert_memory_equal(copy, feed->input.data, feed->input.size);

    if (parsed == RESP_PARSED_REQUEST)
        tell_request(&feed->story, &arguments);
    if (parsed == RESP_PARSED_TOO_LARGE)
        buffer_format(&feed->story, "(too large)");
    if (parsed == RESP_PARSED_MALFORMED)
        buffer_format(&feed->story, "(%s)", request.problem);
    resp_arguments_free(&arguments);
    free(copy);

    feed->broken = parsed == RESP_PARSED_MALFORMED;
    if (parsed == RESP_PARSED_PARTIAL || feed->broken)
        return false;
    assert_true(request.size > 0);
    buffer_consume(&feed->input, request.size);
    return true;
}

/* Release with free(). */
static char *story_of(struct slice bytes, size_t piece_size)
{
    struct feed feed = {0};
    buffer_format(&feed.story, "%s", "");
    for (size_t at = 0; at < bytes.size && !feed.broken; at += piece_size) {
        buffer_append(&feed.input, slice_of(bytes.data + at, min_u64(piece_size, bytes.size - at)));
        while (feed.input.size && parse_once(&feed)) {
        }
    }
    buffer_free(&feed.input);
    return (char *)feed.story.data;
}

static void expect_in_pieces(struct slice bytes, size_t piece_size, const char *expected)
{
    char *story = story_of(bytes, piece_size);
    assert_string_equal(story, expected);
    free(story);
}

static void expect_bytes(struct slice bytes, const char *expected)
{
    for (size_t piece_size = 1; piece_size <= bytes.size; piece_size++)
        expect_in_pieces(bytes, piece_size, expected);
}

#define EXPECT(literal, expected) expect_bytes(slice_of(literal, sizeof(literal) - 1), expected)

TEST(arrays_hold_any_bytes)
{
    EXPECT("*1\r\n$4\r\nPING\r\n", "[PING]");
    EXPECT("*3\r\n$3\r\nSET\r\n$0\r\n\r\n$5\r\n\r\n\0*$\r\n", "[SET||<0d><0a><00>*$]");
    EXPECT("*1\r\n$1\r\na\r\nb c\r\n*2\r\n$1\r\nd\r\n$10\r\n0123456789\r\n*1\r\n$1",
           "[a][b|c][d|0123456789]");
}

TEST(empty_requests_are_passed_over)
{
    EXPECT("*0\r\n*-1\r\n\r\n\n  \t \r\nPING\r\n", "[PING]");
}

TEST(inline_commands_are_quoted_as_in_redis)
{
    EXPECT("  SET \t a   b\n", "[SET|a|b]");
    EXPECT("SET \"a b\" ''\r\n", "[SET|a b|]");
    EXPECT("\"\\n\\r\\t\\b\\a\\\\\\\"\\q\"\n", "[<0a><0d><09><08><07>\\\"q]");
    EXPECT("\"\\x00\\xfF\\xg1\\x4\"\n", "[<00><ff>xg1x4]");
    EXPECT("'it\\'s \\n \"raw\"'\n", "[it's \\n \"raw\"]");
    EXPECT("ab\"c d\" e\\n\n", "[abc d|e\\n]");
}

TEST(malformed_requests_are_named)
{
    EXPECT("a\n\"open\n", "[a](unbalanced quotes in request)");
    EXPECT("\"escape\\\"\n", "(unbalanced quotes in request)");
    EXPECT("\"end\\\n", "(unbalanced quotes in request)");
    EXPECT("'a'b\n", "(unbalanced quotes in request)");
    EXPECT("*\r\n", "(invalid multibulk length)");
    EXPECT("*x", "(invalid multibulk length)");
    EXPECT("*1\n", "(invalid multibulk length)");
    EXPECT("*1\rx", "(invalid multibulk length)");
    EXPECT("*1\r\n:1\r\n", "(invalid bulk length)");
    EXPECT("*1\r\n$-1\r\n", "(invalid bulk length)");
    EXPECT("*1\r\n$18446744073709551617\r\na\r\n", "(invalid bulk length)");
    EXPECT("*1\r\n$1\r\nab\r\n", "(a bulk string is longer than announced)");
}

TEST(limits_apply_as_soon_as_a_length_is_announced)
{
    EXPECT("*2\r\n$1\r\na\r\n$16777216\r\n", "");
    EXPECT("*2\r\n$1\r\na\r\n$16777217\r\n", "(too large)");
    EXPECT("*1\r\n$999999999999999999\r\nPING\r\n", "(too large)");
    EXPECT("*4194304\r\n", "");
    EXPECT("*4194305\r\n$1\r\na\r\n", "(too large)");
    EXPECT("*4194305\r\n$1\r\na\r\nPING\r\n", "(too large)(invalid bulk length)");
}

static void append_filled(struct buffer *buffer, size_t size, uint8_t byte)
{
    memset(buffer_extend(buffer, size), byte, size);
}

static void append_bulk(struct buffer *buffer, size_t size)
{
    buffer_format(buffer, "$%zu\r\n", size);
    append_filled(buffer, size, '\n');
    buffer_format(buffer, "\r\n");
}

TEST(the_request_after_one_too_large_is_found)
{
    struct buffer bytes = {0};
    buffer_format(&bytes, "*3\r\n");
    append_bulk(&bytes, VALUE_SIZE_MAX + 1);
    append_bulk(&bytes, 0);
    append_bulk(&bytes, 7);
    buffer_format(&bytes, "PING\r\n");
    expect_in_pieces(buffer_slice(&bytes), MIB + 1, "(too large)[PING]");
    buffer_free(&bytes);
}

TEST(the_sum_of_the_arguments_is_limited)
{
    struct buffer bytes = {0};
    buffer_format(&bytes, "*5\r\n");
    for (int i = 0; i < 4; i++)
        append_bulk(&bytes, VALUE_SIZE_MAX);
    buffer_format(&bytes, "$16777216\r\n");

    struct resp_parser parser = {0};
    struct resp_arguments arguments = {0};
    struct resp_request request;
    assert_int_equal(resp_parse_request(&parser, buffer_slice(&bytes), &arguments, &request),
                     RESP_PARSED_TOO_LARGE);
    assert_non_null(strstr(request.problem, "64 MiB"));
    assert_int_equal(request.size, bytes.size);
    resp_arguments_free(&arguments);
    buffer_free(&bytes);
}

TEST(an_inline_command_is_limited)
{
    struct buffer bytes = {0};
    append_filled(&bytes, RESP_INLINE_SIZE_MAX - 2, ' ');
    buffer_format(&bytes, "a\n");
    append_filled(&bytes, RESP_INLINE_SIZE_MAX, 'b');
    expect_in_pieces(buffer_slice(&bytes), 1000,
                     "[a](too big inline request; the limit is 64 KiB)");
    buffer_free(&bytes);
}

/* Spoiling the bytes that were checked shows that they are not read again until the last pass. */
TEST(an_unfinished_request_is_not_checked_twice)
{
    char bytes[] = "*3\r\n$1\r\na\r\n$1\r\nb\r\n$1\r\nc\r\n";
    struct resp_parser parser = {0};
    struct resp_arguments arguments = {0};
    struct resp_request request;
    assert_int_equal(resp_parse_request(&parser, slice_of(bytes, 12), &arguments, &request),
                     RESP_PARSED_PARTIAL);
    bytes[4] = '!';
    assert_int_equal(resp_parse_request(&parser, slice_of(bytes, 20), &arguments, &request),
                     RESP_PARSED_PARTIAL);
    bytes[4] = '$';
    assert_int_equal(resp_parse_request(&parser, slice_of_text(bytes), &arguments, &request),
                     RESP_PARSED_REQUEST);
    assert_int_equal(arguments.count, 3);
    assert_ptr_equal(arguments.items[0].data, bytes + 8);
    resp_arguments_free(&arguments);
}

TEST(damaged_input_parses_alike_however_it_is_cut)
{
    static const char sample[] =
        "*2\r\n$3\r\nGET\r\n$1\r\nk\r\nSET \"a\\x41\" 'b'\r\n*1\r\n$0\r\n\r\n";
    static const char alphabet[] = "*$\r\n\"'\\x019- ";
    uint64_t seed = 1;
    for (int round = 0; round < 3000; round++) {
        char bytes[sizeof sample];
        memcpy(bytes, sample, sizeof sample);
        for (int i = 0; i < 3; i++)
            bytes[random_below(&seed, sizeof bytes)] =
                alphabet[random_below(&seed, sizeof alphabet)];
        char *whole = story_of(slice_of(bytes, sizeof bytes), sizeof bytes);
        expect_in_pieces(slice_of(bytes, sizeof bytes), 1 + random_below(&seed, 7), whole);
        free(whole);
    }
}

TEST(numbers_are_as_strict_as_in_redis)
{
    int64_t value;
    assert_true(resp_to_integer(slice_of_text("0"), &value) && value == 0);
    assert_true(resp_to_integer(slice_of_text("-12"), &value) && value == -12);
    assert_true(resp_to_integer(slice_of_text("9223372036854775807"), &value) &&
                value == INT64_MAX);
    assert_true(resp_to_integer(slice_of_text("-9223372036854775808"), &value) &&
                value == INT64_MIN);
    static const char *const bad[] = {"",
                                      "-",
                                      "-0",
                                      "+1",
                                      "01",
                                      " 1",
                                      "1 ",
                                      "1.0",
                                      "9223372036854775808",
                                      "-9223372036854775809"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(resp_to_integer(slice_of_text(bad[i]), &value));

    uint64_t natural;
    assert_true(resp_to_unsigned(slice_of_text("18446744073709551615"), &natural) &&
                natural == UINT64_MAX);
    assert_false(resp_to_unsigned(slice_of_text("18446744073709551616"), &natural));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(arrays_hold_any_bytes),
        cmocka_unit_test(empty_requests_are_passed_over),
        cmocka_unit_test(inline_commands_are_quoted_as_in_redis),
        cmocka_unit_test(malformed_requests_are_named),
        cmocka_unit_test(limits_apply_as_soon_as_a_length_is_announced),
        cmocka_unit_test(the_request_after_one_too_large_is_found),
        cmocka_unit_test(the_sum_of_the_arguments_is_limited),
        cmocka_unit_test(an_inline_command_is_limited),
        cmocka_unit_test(an_unfinished_request_is_not_checked_twice),
        cmocka_unit_test(damaged_input_parses_alike_however_it_is_cut),
        cmocka_unit_test(numbers_are_as_strict_as_in_redis),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include <stdlib.h>

#include "common/base/numbers.h"
#include "common/base/random.h"
#include "common/resp/reply.h"
#include "tests/support/cmocka.h"

static const char nested[] =
    "*4\r\n:-7\r\n*2\r\n$4\r\na\r\nb\r\n*0\r\n%1\r\n+key\r\n_\r\n$0\r\n\r\n";

static struct reply parse(const char *text)
{
    struct reply_parser parser = {0};
    struct reply reply;
    size_t size = 0;
    assert_int_equal(reply_parse(&parser, slice_of_text(text), &reply, &size), REPLY_COMPLETE);
    assert_int_equal(size, strlen(text));
    return reply;
}

static void assert_text(struct reply reply, enum reply_type type, const char *text)
{
    assert_int_equal(reply.type, type);
    assert_true(slice_equal(reply.text, slice_of_text(text)));
}

/* From a copy of exactly that size, so that the sanitizer sees any read beyond it. */
static enum reply_progress parse_copy(struct reply_parser *parser, struct slice bytes)
{
    uint8_t *copy = malloc(max_u64(bytes.size, 1));
    slice_copy(copy, bytes);
    struct reply reply, element;
    size_t size;
    enum reply_progress progress = reply_parse(parser, slice_of(copy, bytes.size), &reply, &size);
    if (progress == REPLY_COMPLETE) {
        assert_in_range(size, 3, bytes.size);
        while (reply.count)
            assert_true(reply_next(&reply, &element));
        assert_int_equal(reply.elements.size, 0);
    }
    free(copy);
    return progress;
}

TEST(every_scalar_type_is_parsed)
{
    assert_text(parse("+OK\r\n"), REPLY_STATUS, "OK");
    assert_text(parse("-ERR no\r\n"), REPLY_ERROR, "ERR no");
    assert_text(parse("!6\r\nERR no\r\n"), REPLY_ERROR, "ERR no");
    assert_text(parse("$2\r\n\r\n\r\n"), REPLY_BULK, "\r\n");
    assert_text(parse("=6\r\ntxt:hi\r\n"), REPLY_BULK, "hi");
    assert_text(parse(",1.5\r\n"), REPLY_DOUBLE, "1.5");
    assert_text(parse("(123\r\n"), REPLY_BIG_NUMBER, "123");
    assert_int_equal(parse("$-1\r\n").type, REPLY_NIL);
    assert_int_equal(parse("*-1\r\n").type, REPLY_NIL);
    assert_int_equal(parse("_\r\n").type, REPLY_NIL);
    assert_int_equal(parse("#t\r\n").integer, 1);
    assert_int_equal(parse("#f\r\n").integer, 0);
    assert_true(parse(":9223372036854775807\r\n").integer == INT64_MAX);
    assert_true(parse(":-9223372036854775808\r\n").integer == INT64_MIN);
}

TEST(aggregates_yield_their_elements_in_order)
{
    struct reply outer = parse(nested), inner, element;
    assert_true(reply_next_of(&outer, REPLY_INTEGER, &element));
    assert_true(element.integer == -7);
    assert_true(reply_next_of(&outer, REPLY_ARRAY, &inner));
    assert_true(reply_next(&inner, &element));
    assert_text(element, REPLY_BULK, "a\r\nb");
    assert_true(reply_next_of(&outer, REPLY_MAP, &inner));
    assert_int_equal(inner.count, 2);
    assert_false(reply_next_of(&outer, REPLY_INTEGER, &element));
    assert_false(reply_next(&outer, &element));
    assert_int_equal(parse("~1\r\n:1\r\n").type, REPLY_SET);
    assert_int_equal(parse(">1\r\n:1\r\n").type, REPLY_PUSH);
}

TEST(a_reply_may_arrive_byte_by_byte)
{
    struct reply_parser parser = {0};
    for (size_t size = 0; size < strlen(nested); size++)
        assert_int_equal(parse_copy(&parser, slice_of(nested, size)), REPLY_INCOMPLETE);
    assert_int_equal(parse_copy(&parser, slice_of_text(nested)), REPLY_COMPLETE);
    assert_int_equal(parse_copy(&parser, slice_of_text("+next\r\n+rest")), REPLY_COMPLETE);
}

TEST(malformed_replies_are_refused)
{
    static const char *const texts[] = {
        "HTTP/1.1",
        "\xff",
        "+OK\n",
        "+OK\rx",
        ":\r\n",
        ":-\r\n",
        ":1x\r\n",
        "$-2\r\n",
        "%-1\r\n",
        "$1\r\nab\r\n",
        "=3\r\ntxt\r\n",
        "#x\r\n",
        "_x\r\n",
        "*1\r\n?",
        "$536870913\r\n",
        ":9223372036854775808\r\n",
        ":-9223372036854775809\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_int_equal(parse_copy(&(struct reply_parser){0}, slice_of_text(texts[i])),
                         REPLY_MALFORMED);

    static uint8_t endless_line[70000];
    memset(endless_line, '+', sizeof endless_line);
    assert_int_equal(
        parse_copy(&(struct reply_parser){0}, slice_of(endless_line, sizeof endless_line)),
        REPLY_MALFORMED);
}

TEST(deep_nesting_takes_no_stack)
{
    struct buffer bytes = {0};
    for (int i = 0; i < 500000; i++)
        buffer_append(&bytes, slice_of_text("*1\r\n"));
    buffer_append(&bytes, slice_of_text("_\r\n"));
    assert_int_equal(parse_copy(&(struct reply_parser){0}, buffer_slice(&bytes)), REPLY_COMPLETE);
    buffer_free(&bytes);
}

TEST(damaged_replies_parse_alike_whole_and_in_two_parts)
{
    static const char alphabet[] = "*$:%_+-0129\r\n";
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        char text[sizeof nested];
        memcpy(text, nested, sizeof text);
        for (int i = 0; i < 2; i++)
            text[random_below(&seed, strlen(nested))] =
                alphabet[random_below(&seed, strlen(alphabet))];
        struct reply_parser parser = {0};
        enum reply_progress progress =
            parse_copy(&parser, slice_of(text, random_below(&seed, sizeof text)));
        if (progress == REPLY_INCOMPLETE)
            progress = parse_copy(&parser, slice_of_text(text));
        assert_int_equal(progress, parse_copy(&(struct reply_parser){0}, slice_of_text(text)));
    }
}

TEST(errors_are_matched_by_their_whole_first_word)
{
    struct reply error = parse("-LIMIT too large\r\n");
    struct reply bare = parse("-LIMIT\r\n");
    struct reply status = parse("+LIMIT\r\n");
    assert_true(reply_is_error(&error, "LIMIT"));
    assert_true(reply_is_error(&bare, "LIMIT"));
    assert_false(reply_is_error(&error, "LIM"));
    assert_false(reply_is_error(&bare, "LIMITS"));
    assert_false(reply_is_error(&status, "LIMIT"));
}

TEST(commands_are_encoded_as_arrays_of_bulk_strings)
{
    struct buffer bytes = {0};
    struct slice command[] = {slice_of_text("GET"), slice_of(NULL, 0)};
    assert_true(resp_encode_command(&bytes, command, COUNT_OF(command)));
    resp_encode_number(&bytes, 0);
    resp_encode_number(&bytes, INT64_MIN);
    assert_true(
        slice_equal(buffer_slice(&bytes), slice_of_text("*2\r\n$3\r\nGET\r\n$0\r\n\r\n$1\r\n0\r\n"
                                                        "$20\r\n-9223372036854775808\r\n")));

    size_t size = bytes.size;
    command[1].size = SIZE_MAX / 2;
    assert_false(resp_encode_command(&bytes, command, COUNT_OF(command)));
    assert_int_equal(bytes.size, size);
    buffer_free(&bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_scalar_type_is_parsed),
        cmocka_unit_test(aggregates_yield_their_elements_in_order),
        cmocka_unit_test(a_reply_may_arrive_byte_by_byte),
        cmocka_unit_test(malformed_replies_are_refused),
        cmocka_unit_test(deep_nesting_takes_no_stack),
        cmocka_unit_test(damaged_replies_parse_alike_whole_and_in_two_parts),
        cmocka_unit_test(errors_are_matched_by_their_whole_first_word),
        cmocka_unit_test(commands_are_encoded_as_arrays_of_bulk_strings),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

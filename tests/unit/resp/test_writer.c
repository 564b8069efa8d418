/* The exact bytes of each kind of reply. */
#include "common/resp/writer.h"
#include "tests/support/cmocka.h"

static struct buffer out;
static const struct resp_writer resp2 = {&out, RESP_VERSION_2};
static const struct resp_writer resp3 = {&out, RESP_VERSION_3};

static void expect_bytes(struct slice expected)
{
    assert_int_equal(out.size, expected.size);
    assert_memory_equal(out.data, expected.data, expected.size);
    buffer_free(&out);
}

#define EXPECT(literal) expect_bytes(slice_of(literal, sizeof(literal) - 1))

TEST(integers_reach_both_ends)
{
    resp_write_integer(&resp2, 0);
    resp_write_integer(&resp2, -10);
    resp_write_integer(&resp2, INT64_MAX);
    resp_write_integer(&resp2, INT64_MIN);
    EXPECT(":0\r\n:-10\r\n:9223372036854775807\r\n:-9223372036854775808\r\n");
}

TEST(bulk_strings_hold_any_bytes)
{
    resp_write_bulk(&resp2, slice_of(NULL, 0));
    resp_write_bulk(&resp3, slice_of("\r\n\0", 3));
    EXPECT("$0\r\n\r\n$3\r\n\r\n\0\r\n");
}

TEST(text_cannot_end_its_line)
{
    resp_write_ok(&resp2);
    resp_write_status(&resp2, "a\nb");
    resp_write_error(&resp3, "ERR x\r\n+OK\x1b\x7f");
    EXPECT("+OK\r\n+a b\r\n-ERR x  +OK  \r\n");
}

static void write_what_differs(const struct resp_writer *writer)
{
    resp_write_null(writer);
    resp_write_null_array(writer);
    resp_write_array(writer, 12);
    resp_write_map(writer, 2);
    resp_write_push(writer, 3);
}

TEST(each_version_has_its_own_nulls_maps_and_pushes)
{
    write_what_differs(&resp2);
    EXPECT("$-1\r\n*-1\r\n*12\r\n*4\r\n*3\r\n");
    write_what_differs(&resp3);
    EXPECT("_\r\n_\r\n*12\r\n%2\r\n>3\r\n");
}

TEST(an_array_can_be_counted_afterwards)
{
    resp_write_array_at(&resp2, 0, 0);
    size_t offset = out.size;
    resp_write_integer(&resp2, 1);
    resp_write_ok(&resp2);
    resp_write_array_at(&resp2, offset, 2);
    EXPECT("*0\r\n*2\r\n:1\r\n+OK\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(integers_reach_both_ends),
        cmocka_unit_test(bulk_strings_hold_any_bytes),
        cmocka_unit_test(text_cannot_end_its_line),
        cmocka_unit_test(each_version_has_its_own_nulls_maps_and_pushes),
        cmocka_unit_test(an_array_can_be_counted_afterwards),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include <netinet/in.h>

#include "tests/unit/system/testing.h"

static struct address address;
static struct error error;

static void well_formed_addresses_come_back_as_written(void **state)
{
    (void)state;
    static const char *const texts[] = {"127.0.0.1:7401", "db-1.example:1", "[::1]:65535",
                                        "[fe80::1%eth0]:80"};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        char text[ADDRESS_SIZE];
        assert_true(address_parse(texts[i], &address, &error));
        address_format(&address, text);
        assert_string_equal(text, texts[i]);
    }
    assert_string_equal(address.host, "fe80::1%eth0");
    assert_int_equal(address.port, 80);
}

static void malformed_addresses_are_refused_by_name(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "",        "host",       ":80",     "host:",
        "host:0",  "host:65536", "host:-1", "host:8 ",
        "a b:1",   "::1:80",     "[::1]",   "[]:80",
        "[::1:80", "a:1:2",      "a:1,b:2", "a:18446744073709551617",
    };
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        assert_false(address_parse(texts[i], &address, &error));
        assert_int_equal(error.kind, ERROR_INVALID);
        assert_contains(error.text, texts[i]);
    }
}

static void the_longest_host_fits_and_a_longer_one_is_refused(void **state)
{
    (void)state;
    char text[HOST_SIZE + sizeof ":1"];
    memset(text, 'a', HOST_SIZE);
    memcpy(text + HOST_SIZE, ":1", sizeof ":1");
    assert_false(address_parse(text, &address, &error));
    assert_true(address_parse(text + 1, &address, &error));
    assert_int_equal(strlen(address.host), HOST_SIZE - 1);
}

static void only_names_need_the_name_service(void **state)
{
    (void)state;
    struct endpoints found;
    assert_true(address_resolve_numeric(&(struct address){"::1", 7401}, &found));
    assert_int_equal(found.count, 1);
    assert_int_equal(found.items[0].socket.ss_family, AF_INET6);
    assert_int_equal(ntohs(((struct sockaddr_in6 *)&found.items[0].socket)->sin6_port), 7401);

    assert_false(address_resolve_numeric(&(struct address){"localhost", 7401}, &found));
    assert_true(address_resolve(&(struct address){"localhost", 7401}, &found, &error));
    assert_true(found.count >= 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(well_formed_addresses_come_back_as_written),
        cmocka_unit_test(malformed_addresses_are_refused_by_name),
        cmocka_unit_test(the_longest_host_fits_and_a_longer_one_is_refused),
        cmocka_unit_test(only_names_need_the_name_service),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* docs/reference.md is the command table, written out. After a change to the table, run this from
 * the top of the repository with CATENA_WRITE_REFERENCE=1. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/bytes.h"
#include "node/server/command.h"
#include "tests/support/cmocka.h"

#define PATH "docs/reference.md"

static const char preface[] =
    "# Command reference\n\n"
    "Every command that a node accepts. [redis.md](redis.md) says where they differ from Redis's, "
    "and\n"
    "[protocol.md](protocol.md) describes Catena's own. `tests/unit/server/test_reference.c` "
    "writes this\n"
    "page from the server's command table, and fails if the two disagree.\n";

static void write_name(struct buffer *page, const char *name)
{
    for (const char *at = name; *at; at++)
        append_u8(page, (uint8_t)toupper(*at));
}

static const char *where_it_runs(const struct command *command)
{
    if (command->flags & COMMAND_HEAD)
        return "head";
    return command->flags & COMMAND_MEMBER ? "any member" : "any node";
}

static const char *after_multi(const struct command *command)
{
    if (command->flags & COMMAND_IMMEDIATE)
        return "at once";
    return command_queues(command) ? "queued" : "refused";
}

static void write_row(struct buffer *page, const struct command *parent,
                      const struct command *command)
{
    assert_non_null(command->summary);
    if (!command->syntax && abs(command->arity) > (parent ? 2 : 1))
        fail_msg("%s takes arguments, but has no syntax", command->name);
    buffer_format(page, "| `");
    if (parent) {
        write_name(page, parent->name);
        append_u8(page, ' ');
    }
    write_name(page, command->name);
    if (command->syntax)
        append_u8(page, ' ');
    for (const char *at = command->syntax; at && *at; at++)
        buffer_format(page, "%s%c", *at == '|' ? "\\" : "", *at);
    buffer_format(page, "` | %s | %s | %s |\n", command->summary, where_it_runs(command),
                  after_multi(command));
}

static void write_family(struct buffer *page, const struct command_family *family)
{
    buffer_format(page,
                  "\n## %s\n\n| command | what it does | runs on | after `MULTI` |\n| --- | --- | "
                  "--- | --- |\n",
                  family->title);
    for (const struct command *command = family->commands; command->name; command++) {
        if (command->run)
            write_row(page, NULL, command);
        for (const struct command *sub = command->subcommands; sub && sub->name; sub++)
            write_row(page, command, sub);
    }
}

TEST(the_reference_is_the_table)
{
    struct buffer page = {0};
    buffer_format(&page, "%s", preface);
    for (const struct command_family *family = command_families; family->group; family++)
        write_family(&page, family);

    bool rewrite = getenv("CATENA_WRITE_REFERENCE") != NULL;
    FILE *file = fopen(PATH, rewrite ? "w+" : "r");
    assert_non_null(file);
    if (rewrite)
        assert_int_equal(fwrite(page.data, 1, page.size, file), page.size);
    assert_int_equal(fseek(file, 0, SEEK_SET), 0);
    struct buffer stored = {0};
    stored.size = fread(buffer_reserve(&stored, page.size + 1), 1, page.size + 1, file);
    assert_int_equal(fclose(file), 0);

    bool same = slice_equal(buffer_slice(&page), buffer_slice(&stored));
    buffer_free(&page);
    buffer_free(&stored);
    if (!same)
        fail_msg(PATH " is out of date; run this test with CATENA_WRITE_REFERENCE=1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_reference_is_the_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The manual's tables are those of the programs. Run from the top of the repository. */
#include "client/cli/commands.h"
#include "common/settings/text_file.h"
#include "coordinator/settings.h"
#include "node/daemon/settings.h"
#include "tests/support/cmocka.h"

static void assert_page_has(const char *path, struct buffer *rows)
{
    struct buffer page = {0};
    struct error error;
    assert_true(text_file_read(path, &page, &error));
    buffer_format(rows, "\n");
    if (!strstr((char *)page.data, (char *)rows->data)) {
        fputs((char *)rows->data, stderr);
        fail_msg("%s should have the table above, with an empty line after it", path);
    }
    buffer_free(&page);
    buffer_free(rows);
}

static void assert_settings_are_listed(const struct settings_table *table)
{
    struct buffer rows = {0};
    buffer_format(&rows, "| key | default | meaning |\n| --- | --- | --- |\n");
    for (size_t i = 0; i < table->count; i++) {
        const struct setting *setting = &table->settings[i];
        buffer_format(&rows, "| `%s` | %s | %s |\n", setting->name,
                      setting->initial ? setting->initial : "", setting->help);
    }
    assert_page_has("docs/settings.md", &rows);
}

TEST(the_settings_page_lists_the_nodes_settings)
{
    assert_settings_are_listed(&daemon_settings_table);
}

TEST(the_settings_page_lists_the_coordinators_settings)
{
    assert_settings_are_listed(&coordinator_options_table);
}

TEST(the_commands_page_lists_the_commands)
{
    struct buffer rows = {0};
    buffer_format(&rows, "| command | what it does |\n| --- | --- |\n");
    for (const struct cli_command *command = cli_commands; command->name; command++) {
        buffer_format(&rows, "| `%s%s", command->name, *command->operands ? " " : "");
        for (const char *at = command->operands; *at; at++)
            buffer_format(&rows, "%s%c", *at == '|' ? "\\" : "", *at);
        buffer_format(&rows, "` | %s |\n", command->summary);
    }
    assert_page_has("docs/commands.md", &rows);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_settings_page_lists_the_nodes_settings),
        cmocka_unit_test(the_settings_page_lists_the_coordinators_settings),
        cmocka_unit_test(the_commands_page_lists_the_commands),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

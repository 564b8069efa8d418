/* The figures of a drill's verdict, and the page that shows them. */
#include <stdlib.h>

#include "client/cli/drill/html.h"
#include "common/base/memory.h"
#include "tests/support/cmocka.h"

#define START_NS (7 * NS_PER_MS)

static uint64_t at(uint64_t time_ms)
{
    return START_NS + time_ms * NS_PER_MS;
}

static struct attempt *append(struct transcript *transcript, enum outcome outcome, uint64_t end_ms)
{
    struct attempt *attempt = transcript_begin(transcript, 1, LEVEL_REPLICATED, at(0));
    attempt->amount = 1;
    attempt_write(attempt, attempt->id);
    attempt_end(attempt, outcome, at(end_ms));
    return attempt;
}

TEST(the_outage_is_the_longest_gap_between_acknowledged_writes)
{
    struct transcript transcript = {0};
    append(&transcript, OUTCOME_COMMITTED, 500);
    append(&transcript, OUTCOME_COMMITTED, 510);
    append(&transcript, OUTCOME_UNKNOWN, 600);
    struct attempt *read = transcript_begin(&transcript, 0, LEVEL_REPLICATED, at(0));
    attempt_end(read, OUTCOME_COMMITTED, at(700));
    append(&transcript, OUTCOME_COMMITTED, 810);

    struct score score = {0};
    score_service(&transcript, START_NS, at(900), &score);
    assert_int_equal(score.outage_start_ms, 510);
    assert_int_equal(score.outage_ms, 300);
    assert_true(score.acknowledged == 3 && score.unknown == 1 && score.reads == 1);
    assert_int_equal(score.writes_in_step[500 / score.step_ms], 2);

    struct score never_resumed = {0};
    score_service(&transcript, START_NS, at(3600810), &never_resumed);
    assert_int_equal(never_resumed.outage_ms, 3600000);
    assert_in_range(never_resumed.step_count, SCORE_STEPS_MAX / 2, SCORE_STEPS_MAX - 1);
    transcript_free(&transcript);
}

TEST(a_commit_of_unknown_outcome_is_neither_lost_nor_repeated)
{
    struct transcript transcript = {0};
    uint64_t kept = append(&transcript, OUTCOME_COMMITTED, 1)->id;
    uint64_t landed = append(&transcript, OUTCOME_UNKNOWN, 2)->id;
    append(&transcript, OUTCOME_UNKNOWN, 3);
    struct attempt *final = transcript_begin(&transcript, 0, LEVEL_REPLICATED, at(4));
    attempt_read(final, landed, landed);

    struct score score = {0};
    score_losses(&transcript, final, 1, &score);
    assert_true(score.lost == 1 && score.repeated == 0);
    attempt_read(final, kept, kept);
    score_losses(&transcript, final, 2, &score);
    assert_true(score.lost == 0 && score.repeated == 0);
    score_losses(&transcript, final, 3, &score);
    assert_true(score.lost == 0 && score.repeated == 1);
    transcript_free(&transcript);
}

TEST(the_page_escapes_what_nodes_said_and_claims_nothing_unread)
{
    struct picture picture = {.member_count = 1, .nodes[0].facts.member.name = "<em>"};
    struct verdict *verdict = allocate(sizeof *verdict);
    verdict->name = "pause";
    verdict->summary = "a summary";
    verdict->score.step_ms = 25;
    verdict->events.items[verdict->events.count++] = (struct drill_event){EVENT_VIEW, 0, 1, "<em>"};
    verdict_object(verdict, GRADE_INCONCLUSIVE, &(struct error){ERROR_IO, "lesser"});
    verdict_object(verdict, GRADE_FAILED, &(struct error){ERROR_IO, "<em>&'\"\x1b"});

    char *text;
    size_t size;
    FILE *page = open_memstream(&text, &size);
    assert_non_null(page);
    html_write_report(page, &picture, verdict, 1);
    fclose(page);
    assert_null(strstr(text, "<em>"));
    assert_non_null(strstr(text, "&#60;em&#62;&#38;&#39;&#34;\\x1b\n<p class=why>lesser"));
    assert_non_null(strstr(text, "1 failed"));
    assert_non_null(strstr(text, "<dt>Lost<dd>unknown"));
    free(text);
    free(verdict);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_outage_is_the_longest_gap_between_acknowledged_writes),
        cmocka_unit_test(a_commit_of_unknown_outcome_is_neither_lost_nor_repeated),
        cmocka_unit_test(the_page_escapes_what_nodes_said_and_claims_nothing_unread),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

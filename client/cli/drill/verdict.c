#include "client/cli/drill/verdict.h"

#include <inttypes.h>

#include "client/cli/output.h"

const char *const grade_names[] = {[GRADE_SKIPPED] = "skipped",
                                   [GRADE_PASSED] = "passed",
                                   [GRADE_INCONCLUSIVE] = "inconclusive",
                                   [GRADE_FAILED] = "failed"};

void verdict_object(struct verdict *verdict, enum grade grade, const struct error *reason)
{
    INVARIANT(verdict->reason_count < VERDICT_REASONS_MAX);
    size_t place = grade > verdict->grade ? 0 : verdict->reason_count;
    memmove(&verdict->reasons[place + 1], &verdict->reasons[place],
            (verdict->reason_count++ - place) * sizeof *reason);
    verdict->reasons[place] = *reason;
    if (grade > verdict->grade)
        verdict->grade = grade;
}

static void print_score(const struct score *score)
{
    printf("  writes  %" PRIu64 " acknowledged, ", score->acknowledged);
    if (score->read_back)
        printf("%" PRIu64 " lost, %" PRIu64 " repeated", score->lost, score->repeated);
    else
        printf("which could not be read back");
    if (score->unknown)
        printf("; %" PRIu64 " more of unknown outcome", score->unknown);
    printf("\n  reads   %" PRIu64 "\n  outage  %" PRIu64 " ms, from %.2f s\n", score->reads,
           score->outage_ms, (double)score->outage_start_ms / 1000);
}

void verdict_print(const struct verdict *verdict)
{
    output_line(stdout, "%s: %s", verdict->name,
                verdict->grade == GRADE_FAILED ? "FAILED" : grade_names[verdict->grade]);
    for (size_t i = 0; i < verdict->reason_count; i++)
        output_line(stdout, "  why     %s", verdict->reasons[i].text);
    if (verdict->events.count)
        print_score(&verdict->score);
    for (size_t i = 0; i < verdict->events.count; i++) {
        const struct drill_event *event = &verdict->events.items[i];
        printf("  %6.2f s  ", (double)event->time_ms / 1000);
        if (event->kind == EVENT_VIEW)
            printf("view %" PRIu64 ": ", event->view_id);
        output_line(stdout, "%s", event->text);
    }
    putchar('\n');
}

static void put_number(json_t *object, const char *name, uint64_t number)
{
    json_object_set_new(object, name, json_integer((json_int_t)number));
}

static void put_score(json_t *object, const struct score *score)
{
    put_number(object, "acknowledged", score->acknowledged);
    if (score->read_back) {
        put_number(object, "lost", score->lost);
        put_number(object, "repeated", score->repeated);
    }
    put_number(object, "unknown", score->unknown);
    put_number(object, "reads", score->reads);
    put_number(object, "outage_ms", score->outage_ms);
}

static void put_events(json_t *object, const struct drill_events *events)
{
    json_t *actions = json_array();
    json_t *views = json_array();
    for (size_t i = 0; i < events->count; i++) {
        const struct drill_event *event = &events->items[i];
        bool is_view = event->kind == EVENT_VIEW;
        json_t *item = json_object();
        put_number(item, "time_ms", event->time_ms);
        if (is_view)
            put_number(item, "view", event->view_id);
        output_put_bytes(item, is_view ? "chain" : "action", slice_of_text(event->text));
        json_array_append_new(is_view ? views : actions, item);
    }
    json_object_set_new(object, "actions", actions);
    json_object_set_new(object, "views", views);
}

void verdict_print_json(const struct verdict *verdict)
{
    json_t *object =
        json_pack("{ssss}", "drill", verdict->name, "verdict", grade_names[verdict->grade]);
    struct buffer reasons = {0};
    for (size_t i = 0; i < verdict->reason_count; i++)
        buffer_format(&reasons, "%s%s", i ? "\n" : "", verdict->reasons[i].text);
    output_put_bytes(object, "why", buffer_slice(&reasons));
    buffer_free(&reasons);
    if (verdict->events.count) {
        put_score(object, &verdict->score);
        put_events(object, &verdict->events);
    }
    output_json(object);
}

void verdict_describe_all(const struct verdict *verdicts, size_t count, struct buffer *out)
{
    const char *separator = "";
    for (enum grade grade = GRADE_COUNT; grade-- > 0;) {
        size_t graded = 0;
        for (size_t i = 0; i < count; i++)
            graded += verdicts[i].grade == grade;
        if (graded == 0)
            continue;
        buffer_format(out, "%s%zu %s", separator, graded, grade_names[grade]);
        separator = ", ";
    }
}

enum grade verdict_worst(const struct verdict *verdicts, size_t count)
{
    enum grade worst = GRADE_SKIPPED;
    for (size_t i = 0; i < count; i++)
        worst = verdicts[i].grade > worst ? verdicts[i].grade : worst;
    return worst;
}

/* The result of one drill, and how it is printed. Main thread only. */
#pragma once

#include "client/cli/drill/chronicle.h"
#include "client/cli/drill/score.h"

/* From best to worst. */
enum grade {
    GRADE_SKIPPED,      /* it does not apply, and nothing was done */
    GRADE_PASSED,       /* the fault happened, service resumed, and the history is sound */
    GRADE_INCONCLUSIVE, /* nothing is wrong, but the fault did not happen as it should */
    GRADE_FAILED,
    GRADE_COUNT,
};

/* One for each repair, and for each part of a run. */
#define VERDICT_REASONS_MAX (MEMBERS_MAX + 5)

struct verdict {
    const char *name;
    const char *summary;
    enum grade grade;
    size_t reason_count;
    struct error reasons[VERDICT_REASONS_MAX]; /* why it did not pass, the gravest first */
    struct score score;
    struct drill_events events; /* none unless the clients ran */
};

extern const char *const grade_names[];

/* The grade only ever gets worse. */
void verdict_object(struct verdict *verdict, enum grade grade, const struct error *reason);

void verdict_print(const struct verdict *verdict);
void verdict_print_json(const struct verdict *verdict);

/* Appends "10 passed, 2 skipped". */
void verdict_describe_all(const struct verdict *verdicts, size_t count, struct buffer *out);

enum grade verdict_worst(const struct verdict *verdicts, size_t count);

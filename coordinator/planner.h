/* The planner: a pure function from the evidence to the next view.
 *
 * It decides who is asked to serve. Whether they may is checked again by the members themselves
 * before a view goes active, with one exception that rests on the planner alone: accepts_loss. */
#pragma once

#include "coordinator/evidence.h"

struct plan {
    struct view view;
    const char *event; /* a stable name for the reason, such as "plan-drop" */
    const char *reason;
};

/* False if the view should stay as it is. */
bool plan_next_view(const struct evidence *evidence, struct plan *plan);

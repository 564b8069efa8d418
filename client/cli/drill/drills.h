/* The drills, as a table: what each needs, and its steps. Main thread only. */
#pragma once

#include "client/cli/drill/stage.h"

enum drill_need {
    NEEDS_LEVERS = 1,     /* a way to act on the members' processes */
    NEEDS_SECOND = 2,     /* two members */
    NEEDS_SPARE = 4,      /* a member more than min_replicas */
    NEEDS_TWO_COPIES = 8, /* besides the victim's */
    NEEDS_ZOOKEEPER = 16, /* a way to stop it, and to see that it has stopped */
};

struct drill {
    const char *name;
    const char *group; /* a name for several drills, or NULL */
    enum role victim;
    unsigned needs;
    bool (*play)(struct stage *stage);
    const char *summary;
};

/* Ends with a zeroed row. */
extern const struct drill drills[];

/* Says why not. `picture` is settled. */
bool drill_applies(const struct drill *drill, const struct picture *picture,
                   const struct levers *levers, struct error *error);

/* Runs a drill that applies. */
void drill_run(const struct drill *drill, const struct picture *picture, struct levers *levers,
               struct verdict *verdict);

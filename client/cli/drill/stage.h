/* One run of a drill, and the steps that drills are made of. A member is named by its position when
 * the run began. Each harm is written down before it is done, so that whatever ends the run, it is
 * undone. A step that returns false has put the reason in the verdict. Main thread only. */
#pragma once

#include "client/cli/drill/levers.h"
#include "client/cli/drill/traffic.h"
#include "client/cli/drill/verdict.h"

enum harm {
    HARM_NONE,
    HARM_KILLED,
    HARM_PAUSED,
    HARM_ISOLATED,
};

struct stage {
    struct levers *levers;
    struct verdict *verdict;
    uint64_t timeout_ms;
    struct picture before;
    struct picture now; /* as of the last wait */
    size_t victim;

    /* The rest is for stage.c. */
    struct traffic *traffic;
    struct chronicle *chronicle;
    enum harm harms[MEMBERS_MAX];
    bool zookeeper_stopped;
    bool restoring;
    bool beyond_repair;
};

/* Starts the clients, plays the drill, restores the cluster, and completes the verdict. */
void stage_run(struct stage *stage, bool (*play)(struct stage *));

/* Returns once a node that was killed or paused has fallen silent. */
bool stage_harm(struct stage *stage, size_t position, enum harm harm);

/* Erases the data of the victim, which has been killed. */
bool stage_wipe(struct stage *stage);

/* Returns once no server serves. */
bool stage_stop_zookeeper(struct stage *stage);

bool stage_hand_off(struct stage *stage);

/* Waits for a view without the victim, and for writes to go through it. */
bool stage_await_failover(struct stage *stage);

/* Waits for at least this long, and until every writer has had more commits acknowledged. */
bool stage_await_writes(struct stage *stage, uint64_t duration_ms);

/* Undoes all harm, and waits until every member serves again. */
bool stage_restore(struct stage *stage);

/* Both are false. The first is for a fault that did not happen as it should, and the second for a
 * cluster that did not behave as it should. */
bool stage_doubt(struct stage *stage, const struct error *reason);
bool stage_fail(struct stage *stage, const struct error *reason);

const struct member *stage_member(const struct stage *stage, size_t position);

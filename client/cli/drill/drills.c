#include "client/cli/drill/drills.h"

#include <inttypes.h>

#include "client/cli/comparison.h"

#define ZOOKEEPER_OUTAGE_MS 2000

static bool kill_member(struct stage *stage)
{
    return stage_harm(stage, stage->victim, HARM_KILLED) && stage_await_failover(stage);
}

static bool pause_member(struct stage *stage)
{
    return stage_harm(stage, stage->victim, HARM_PAUSED) && stage_await_failover(stage);
}

static bool isolate_member(struct stage *stage)
{
    /* Of two members that cannot hear each other, it is the tail that goes. */
    if (stage->before.member_count == 2)
        stage->victim = 1;
    return stage_harm(stage, stage->victim, HARM_ISOLATED) && stage_await_failover(stage);
}

/* A reboot in place takes one view. To be dropped and to join takes two. */
static bool reboot_member(struct stage *stage)
{
    if (!stage_harm(stage, stage->victim, HARM_KILLED) || !stage_restore(stage))
        return false;
    const struct member *node = stage_member(stage, stage->victim);
    struct error reason;
    error_format(&reason, ERROR_BUSY,
                 "%s did not reboot in place; it must be back within failure_timeout_ms",
                 node->name);
    return (stage->now.view_id == stage->before.view_id + 1 &&
            stage->now.nodes[stage->victim].facts.member.id == node->id) ||
           stage_doubt(stage, &reason);
}

/* A copy is given up only when the others have just been read from end to end, and agree. */
static bool check_copies(struct stage *stage)
{
    struct verify_result results[MEMBERS_MAX];
    struct error error;
    if (!comparison_collect(&stage->now, stage->timeout_ms, results, &error))
        return stage_doubt(stage, &error);
    return comparison_agrees(results, stage->now.member_count) ||
           stage_fail(stage, &(struct error){ERROR_DAMAGED, "the members differ, so nothing was "
                                                            "wiped; see `catena verify`"});
}

static bool wipe_member(struct stage *stage)
{
    if (!check_copies(stage) || !kill_member(stage))
        return false;
    if (stage->now.member_count < 2)
        return stage_fail(stage, &(struct error){ERROR_IO, "another member was dropped too, so "
                                                           "nothing was wiped"});
    if (!stage_wipe(stage) || !stage_restore(stage))
        return false;
    const struct member *node = stage_member(stage, stage->victim);
    const struct picture_node *reborn = picture_find(&stage->now, node->name);
    struct error reason;
    error_format(&reason, ERROR_BUSY, "%s came back with its old data", node->name);
    return (reborn && reborn->facts.member.id != node->id) || stage_doubt(stage, &reason);
}

static bool restart_all(struct stage *stage)
{
    for (size_t i = 0; i < stage->before.member_count; i++) {
        if (!stage_harm(stage, i, HARM_KILLED))
            return false;
    }
    return true;
}

/* The handoff shows that the nodes and a coordinator have found ZooKeeper again. */
static bool stop_zookeeper(struct stage *stage)
{
    if (!stage_stop_zookeeper(stage) || !stage_await_writes(stage, ZOOKEEPER_OUTAGE_MS))
        return false;
    if (levers_zookeeper_serves(stage->levers))
        return stage_doubt(stage, &(struct error){ERROR_BUSY, "ZooKeeper did not stay down"});
    return stage_restore(stage) && (stage->before.member_count < 2 || stage_hand_off(stage));
}

#define NEEDS_FAILOVER (NEEDS_LEVERS | NEEDS_SPARE)

const struct drill drills[] = {
    {"kill-head", NULL, ROLE_HEAD, NEEDS_FAILOVER, kill_member,
     "kill the head; the next member takes over, and the old head rejoins"},
    {"kill-middle", NULL, ROLE_MIDDLE, NEEDS_FAILOVER, kill_member,
     "kill a middle member; the chain closes around it, and it rejoins"},
    {"kill-tail", NULL, ROLE_TAIL, NEEDS_FAILOVER, kill_member,
     "kill the tail; the member before it takes over, and it rejoins"},
    {"quick-reboot-head", "quick-reboot", ROLE_HEAD, NEEDS_LEVERS, reboot_member,
     "kill the head and start it at once; it keeps its place"},
    {"quick-reboot-middle", "quick-reboot", ROLE_MIDDLE, NEEDS_LEVERS, reboot_member,
     "kill a middle member and start it at once; it keeps its place"},
    {"quick-reboot-tail", "quick-reboot", ROLE_TAIL, NEEDS_LEVERS | NEEDS_SECOND, reboot_member,
     "kill the tail and start it at once; it keeps its place"},
    {"pause", NULL, ROLE_HEAD, NEEDS_FAILOVER, pause_member,
     "freeze the head until it is replaced, then wake it"},
    {"partition", NULL, ROLE_HEAD, NEEDS_SPARE, isolate_member,
     "cut a member off from the others, while clients still reach it"},
    {"wipe-disk", NULL, ROLE_TAIL, NEEDS_FAILOVER | NEEDS_TWO_COPIES, wipe_member,
     "kill the tail and ERASE its data; it copies everything from the others"},
    {"restart-all", NULL, ROLE_HEAD, NEEDS_LEVERS, restart_all,
     "kill every member, then start them all"},
    {"zookeeper-outage", NULL, ROLE_HEAD, NEEDS_ZOOKEEPER, stop_zookeeper,
     "stop ZooKeeper while the chain serves; start it, and move the head"},
    {"handoff", NULL, ROLE_HEAD, NEEDS_SECOND, stage_hand_off,
     "make the second member the head, as for maintenance"},
    {0},
};

bool drill_applies(const struct drill *drill, const struct picture *picture,
                   const struct levers *levers, struct error *error)
{
    size_t count = picture->member_count;
    if (drill->victim == ROLE_MIDDLE && count < 3)
        return FAIL(error, ERROR_INVALID, "a chain of %zu has no middle", count);
    if ((drill->needs & NEEDS_SECOND) && count < 2)
        return FAIL(error, ERROR_INVALID, "there is only one member");
    if ((drill->needs & NEEDS_SPARE) && count <= picture->min_replicas)
        return FAIL(error, ERROR_INVALID,
                    "a chain of %zu cannot spare a member, as min_replicas is %" PRIu32, count,
                    picture->min_replicas);
    if ((drill->needs & NEEDS_TWO_COPIES) && count < 3)
        return FAIL(error, ERROR_INVALID, "it would leave only one copy of the data");
    return (!(drill->needs & NEEDS_LEVERS) || levers_reach_members(levers, picture, error)) &&
           (!(drill->needs & NEEDS_ZOOKEEPER) || levers_reach_zookeeper(levers, error));
}

void drill_run(const struct drill *drill, const struct picture *picture, struct levers *levers,
               struct verdict *verdict)
{
    struct stage stage = {
        .levers = levers,
        .verdict = verdict,
        .timeout_ms = levers->options->timeout_ms,
        .before = *picture,
        .victim = drill->victim == ROLE_HEAD     ? 0
                  : drill->victim == ROLE_MIDDLE ? picture->member_count / 2
                                                 : picture->member_count - 1,
    };
    stage_run(&stage, drill->play);
}

#include "coordinator/blame.h"

struct silent_links {
    unsigned accused_by[MEMBERS_MAX];
    unsigned alive;
    bool overdue;
};

static void add_accusations(const struct evidence *evidence, const struct witness *witness,
                            size_t position, unsigned suspects, struct silent_links *links)
{
    uint64_t timeout_ms = evidence->settings.failure_timeout_ms;
    for (size_t i = 0; i < witness->report.silence_count; i++) {
        const struct silence *silence = &witness->report.silences[i];
        int accused = view_position(evidence->view, silence->node_id);
        if (accused < 0 || !(suspects & POSITION_BIT(accused)))
            continue;
        /* A silence that is nearly due has the same cause as one that is. */
        if (silence->duration_ms >= timeout_ms * 3 / 4)
            links->accused_by[position] |= POSITION_BIT(accused);
        /* A node that has only just reached ZooKeeper, or is the first to report on a new view,
         * waits for the other side of the story. */
        if (silence->duration_ms >= timeout_ms && witness->alive_ms >= timeout_ms / 4 &&
            evidence->view_age_ms >= timeout_ms / 4)
            links->overdue = true;
    }
}

static bool explains(const struct silent_links *links, size_t member_count, unsigned blamed)
{
    for (size_t i = 0; i < member_count; i++)
        if (!(blamed & POSITION_BIT(i)) && (links->accused_by[i] & ~blamed))
            return false;
    return true;
}

unsigned blame_for_silences(const struct evidence *evidence, unsigned suspects)
{
    const struct view *view = evidence->view;
    struct silent_links links = {0};
    unsigned accused = 0;
    for (size_t i = 0; i < view->member_count; i++) {
        const struct witness *witness = evidence_find(evidence, view->members[i].id);
        if (!witness || !(suspects & POSITION_BIT(i)))
            continue;
        links.alive |= POSITION_BIT(i);
        add_accusations(evidence, witness, i, suspects, &links);
        accused |= links.accused_by[i];
    }
    if (!links.overdue)
        return 0;

    /* Both ends of a bad link report it. An accused node that reports nothing is gone, however many
     * such nodes there are. Among the living, ties go against the nodes nearest the tail. */
    unsigned gone = accused & ~links.alive;
    unsigned best = links.alive;
    for (unsigned blamed = 0; blamed < POSITION_BIT(view->member_count); blamed++)
        if (!(blamed & ~links.alive) && explains(&links, view->member_count, blamed | gone) &&
            __builtin_popcount(blamed) <= __builtin_popcount(best))
            best = blamed;
    return best | gone;
}

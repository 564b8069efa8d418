/* This node's place in the view that it has adopted. Membership writes it; the rest only read. */
#pragma once

#include "node/chain/message.h"

struct place {
    struct member self;
    struct view view; /* its ID is 0 before the first */
    int position;     /* -1 unless this process is a member, and takes part */
    enum phase phase;
};

static inline bool place_is_head(const struct place *place)
{
    return place->position == 0;
}

static inline int place_tail_position(const struct place *place)
{
    return (int)place->view.member_count - 1;
}

/* Rule: nothing counts as replicated or durable with fewer copies than min_replicas. */
static inline bool place_has_enough_replicas(const struct place *place)
{
    return place->view.member_count >= place->view.min_replicas;
}

static inline bool member_is(const struct member *a, const struct member *b)
{
    return a->id == b->id && a->incarnation == b->incarnation;
}

/* The position of that very process in the view, or -1. */
static inline int view_position_of_process(const struct view *view, const struct member *process)
{
    int position = view_position(view, process->id);
    return position >= 0 && member_is(&view->members[position], process) ? position : -1;
}

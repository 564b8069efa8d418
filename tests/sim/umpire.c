#include "tests/sim/umpire.h"

#include <inttypes.h>

#include "tests/sim/trace.h"

/* From the end of a fault until a coordinator must know that the node is back. */
#define RETURN_NS (700 * NS_PER_MS)

size_t host_index(const struct member *member)
{
    size_t index = (size_t)(member->name[1] - '1');
    INVARIANT(index < HOSTS_MAX);
    return index;
}

void umpire_note(struct umpire *umpire, size_t host, enum harm harm)
{
    unsigned bit = 1U << host;
    umpire->away_ns[host] = sim_world_now_ns(umpire->world);
    if (!umpire->trouble_since_ns && (umpire->active & bit))
        umpire->trouble_since_ns = umpire->away_ns[host];
    if (harm == HARM_UNSYNCED)
        umpire->unsynced |= bit;
    else if (harm == HARM_REPLACED)
        umpire->replaced |= bit;
    else if (harm == HARM_FLIPPED)
        umpire->flipped |= bit;
}

static bool same_process(const struct member *a, const struct member *b)
{
    return a->id == b->id && a->incarnation == b->incarnation;
}

static void check_view_id(const struct view *newest, const struct view *view)
{
    REQUIRE(newest->id == 0 || view->cluster_id == newest->cluster_id, "a second cluster was made");
    if (view->id > newest->id)
        return;
    bool same = view->id == newest->id && view->member_count == newest->member_count;
    for (size_t i = 0; same && i < view->member_count; i++)
        same = same_process(&view->members[i], &newest->members[i]);
    REQUIRE(same, "view %" PRIu64 " was issued after view %" PRIu64, view->id, newest->id);
}

static bool replicated_may_go(const struct umpire *umpire, unsigned members)
{
    unsigned intact = umpire->active & ~(umpire->unsynced | umpire->replaced | umpire->flipped);
    if (!umpire->active || (intact & members))
        return false;
    /* The coordinator's clock may be fast. */
    uint64_t deadline_ns = umpire->trouble_since_ns + umpire->recovery_wait_ns / 100 * 97;
    for (size_t host = 0; host < HOSTS_MAX; host++)
        if ((intact & 1U << host) && (sim_world_now_ns(umpire->world) < deadline_ns ||
                                      umpire->away_ns[host] + RETURN_NS < deadline_ns))
            return false;
    return true;
}

static void see_activation(struct umpire *umpire, const struct view *view, unsigned running)
{
    unsigned members = 0;
    bool head_stays = false;
    for (size_t i = 0; i < view->member_count; i++) {
        unsigned bit = 1U << host_index(&view->members[i]);
        members |= bit;
        head_stays |=
            same_process(&view->members[i], &umpire->active_head) && !(umpire->flipped & bit);
    }
    uint64_t now_ns = sim_world_now_ns(umpire->world);
    if (umpire->active && !head_stays) {
        /* The old head may go on answering until it hears of this. */
        transcript_excuse(umpire->transcript, (struct excuse){LEVEL_BUFFERED, now_ns, NEVER});
        trace_event("umpire", "excuse-buffered", "view %" PRIu64 " lacks the old head", view->id);
    }
    if (replicated_may_go(umpire, members)) {
        transcript_excuse(umpire->transcript, (struct excuse){LEVEL_REPLICATED, now_ns, now_ns});
        trace_event("umpire", "excuse-replicated", "view %" PRIu64 " has nobody intact", view->id);
    }
    umpire->active = members;
    umpire->active_head = view->members[0];
    umpire->unsynced &= ~running;
    umpire->replaced &= ~running;
    umpire->trouble_since_ns = running == members ? 0 : now_ns;
}

void umpire_see_view(struct umpire *umpire, const struct view *view, unsigned running)
{
    check_view_id(&umpire->view, view);
    if (view_is_active(view) && umpire->view.last_active.id != view->id)
        see_activation(umpire, view, running);
    umpire->view = *view;
}

void umpire_see_whole(struct umpire *umpire)
{
    umpire->trouble_since_ns = 0;
    for (size_t i = 0; i < umpire->transcript->excuse_count; i++) {
        struct excuse *excuse = &umpire->transcript->excuses[i];
        excuse->until_ns = min_u64(excuse->until_ns, sim_world_now_ns(umpire->world));
    }
}

bool umpire_allows_damage(const struct umpire *umpire, size_t host)
{
    return umpire->view.min_replicas >= 2 &&
           !((umpire->replaced | umpire->flipped) & ~(1U << host));
}

bool umpire_allows_recover(const struct umpire *umpire)
{
    unsigned sound = umpire->active & ~(umpire->replaced | umpire->flipped);
    return sound != umpire->active &&
           (unsigned)__builtin_popcount(sound) < umpire->view.min_replicas;
}

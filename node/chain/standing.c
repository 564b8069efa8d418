#include "node/chain/standing.h"

#include <inttypes.h>

void standing_init(struct standing *standing)
{
    memset(standing, 0, sizeof *standing);
    pthread_mutex_init(&standing->mutex, NULL);
    standing->summary.self.transport = "none";
}

void standing_destroy(struct standing *standing)
{
    pthread_mutex_destroy(&standing->mutex);
}

void standing_want(struct standing *standing, enum level level, uint64_t lsn)
{
    if (lsn <= standing_reached(standing, level))
        return;
    _Atomic uint64_t *wanted =
        level == LEVEL_DURABLE ? &standing->wanted_durable_lsn : &standing->wanted_replicated_lsn;
    uint64_t known = *wanted;
    while (known < lsn && !atomic_compare_exchange_weak(wanted, &known, lsn)) {
    }
    if (known < lsn && standing->chain_task)
        task_post(standing->chain_task);
}

uint64_t standing_ask_clock(struct standing *standing)
{
    uint64_t question = ++standing->clock_question;
    if (standing->chain_task)
        task_post(standing->chain_task);
    return question;
}

void standing_summary(struct standing *standing, struct chain_summary *summary)
{
    pthread_mutex_lock(&standing->mutex);
    *summary = standing->summary;
    pthread_mutex_unlock(&standing->mutex);
    summary->self.synced_lsn = standing->synced_lsn;
    summary->self.applied_lsn = standing->written_lsn;
    for (size_t i = 0; i < summary->member_count; i++)
        if (summary->members[i].member.id == summary->self.member.id)
            summary->members[i] = summary->self;
}

const char *chain_summary_role(const struct chain_summary *chain, uint64_t node_id)
{
    for (size_t i = 0; i < chain->member_count; i++)
        if (chain->members[i].member.id == node_id)
            return i == 0 ? "head" : i + 1 == chain->member_count ? "tail" : "middle";
    return "outside";
}

static uint64_t find_id(const struct node_summary *nodes, size_t count, struct slice name)
{
    for (size_t i = 0; i < count; i++)
        if (slice_equal(name, slice_of_text(nodes[i].member.name)))
            return nodes[i].member.id;
    return 0;
}

static bool choose_head(const struct chain_summary *chain, struct slice name, uint64_t *id,
                        struct error *error)
{
    if (chain->member_count < 2)
        return FAIL(error, ERROR_INVALID, "there is no other member to hand off to; add a node");
    *id = name.size ? find_id(chain->members, chain->member_count, name)
                    : chain->members[1].member.id;
    if (*id == 0)
        return FAIL(error, ERROR_INVALID, "no member has that name; see `catena status`");
    if (*id == chain->members[0].member.id)
        return FAIL(error, ERROR_INVALID, "%s is the head already", chain->members[0].member.name);
    return true;
}

static bool choose_removal(const struct chain_summary *chain, struct slice name, uint64_t *id,
                           struct error *error)
{
    *id = find_id(chain->members, chain->member_count, name);
    if (*id && chain->member_count <= chain->min_replicas)
        return FAIL(error, ERROR_INVALID,
                    "that would leave fewer than min_replicas (%" PRIu32
                    ") members; add a node first",
                    chain->min_replicas);
    if (*id == 0)
        *id = find_id(chain->joiners, chain->joiner_count, name);
    return *id || FAIL(error, ERROR_INVALID, "no member or joining node has that name");
}

static bool choose_target(const struct chain_summary *chain, enum request_kind kind,
                          struct slice name, uint64_t *id, struct error *error)
{
    if (kind == REQUEST_RECOVER)
        return !chain->active ||
               FAIL(error, ERROR_INVALID, "view %" PRIu64 " is active; there is nothing to recover",
                    chain->view_id);
    if (!chain->active)
        return FAIL(error, ERROR_BUSY,
                    "no view is active; try again once `catena status` shows one");
    return kind == REQUEST_HANDOFF ? choose_head(chain, name, id, error)
                                   : choose_removal(chain, name, id, error);
}

bool standing_request(struct standing *standing, enum request_kind kind, struct slice name,
                      struct error *error)
{
    struct request request = {.kind = kind};
    pthread_mutex_lock(&standing->mutex);
    bool sensible = choose_target(&standing->summary, kind, name, &request.target_id, error);
    if (sensible)
        standing->request = request;
    pthread_mutex_unlock(&standing->mutex);
    return sensible;
}

struct request standing_take_request(struct standing *standing)
{
    pthread_mutex_lock(&standing->mutex);
    struct request request = standing->request;
    standing->request = (struct request){0};
    pthread_mutex_unlock(&standing->mutex);
    return request;
}

#include "client/cli/change.h"

#include "client/cli/output.h"
#include "client/cli/request.h"
#include "client/cli/waiting.h"

#define REPEAT_INTERVAL_MS 1000

struct change {
    enum request_kind kind;
    const char *name;
    uint64_t first_view_id;
    bool asked;
};

static bool is_done(const struct change *change, const struct picture *picture)
{
    const struct picture_node *node = change->name ? picture_find(picture, change->name) : NULL;
    if (!picture_is_settled(picture))
        return false;
    if (change->kind == REQUEST_HANDOFF)
        return node && node->role == ROLE_HEAD;
    bool is_gone = !node || node->role == ROLE_OUTSIDE;
    return change->asked && picture->view_id != change->first_view_id && is_gone;
}

/* A recovery is asked of every node, as only some may know that they need one. The rest go to the
 * first node that will take them. Fails only if they are refused for good. */
static bool ask(struct change *change, const struct picture *picture, struct error *error)
{
    static const char *const verbs[] = {
        [REQUEST_HANDOFF] = "HANDOFF", [REQUEST_REMOVE] = "REMOVE", [REQUEST_RECOVER] = "RECOVER"};
    const char *words[] = {"CHAIN", verbs[change->kind], change->name, NULL};
    bool taken = false;
    bool refused = false;
    for (size_t i = 0; i < picture->node_count && !(taken && change->name); i++) {
        struct node_request request = {0};
        struct error reply;
        if (!picture->nodes[i].answered)
            continue;
        if (request_call(&request, picture->nodes[i].reached_at, words, PICTURE_TIMEOUT_MS,
                         &reply)) {
            taken = true;
        } else if (!refused && reply.kind == ERROR_INVALID) {
            refused = true;
            *error = reply;
        }
        request_close(&request);
    }
    change->asked |= taken;
    /* A repeat is also refused when the first request has just had its effect. */
    return change->asked || !refused;
}

bool change_chain(enum request_kind kind, const char *name, uint64_t timeout_ms,
                  struct picture *picture, struct error *error)
{
    struct change change = {kind, name, picture->view_id, false};
    struct progress progress = output_progress_start();
    uint64_t deadline_ms = monotonic_ms() + timeout_ms;
    uint64_t asked_view_id = 0;
    uint64_t repeat_ms = 0;
    while (!is_done(&change, picture)) {
        const char *reason = *picture->condition ? picture->condition
                                                 : "waiting for a coordinator to change the view";
        if (monotonic_ms() >= deadline_ms)
            return FAIL(error, ERROR_BUSY, "gave up, though it may yet happen: %s", reason);
        if (monotonic_ms() >= repeat_ms || (picture->active && picture->view_id != asked_view_id)) {
            if (!ask(&change, picture, error))
                return false;
            asked_view_id = picture->view_id;
            repeat_ms = monotonic_ms() + REPEAT_INTERVAL_MS;
        }
        output_progress(&progress, reason);
        sleep_ms(POLL_INTERVAL_MS);
        if (!picture_retake(picture, error))
            return false;
    }
    return true;
}

#include "node/chain/reconcile.h"

#include <stdlib.h>

/* Rule: the longest log among the members of the last active view wins. The nearest that has it
 * serves, upstream or downstream. */
static int find_winner(const struct place *place, const struct log_claim *claims)
{
    int winner = -1;
    for (int i = 0; i <= place_tail_position(place); i++) {
        if (!active_view_trusts(&place->view.last_active, place->view.members[i].id, &claims[i]))
            continue;
        if (winner < 0 || claims[i].end_lsn > claims[winner].end_lsn ||
            (claims[i].end_lsn == claims[winner].end_lsn &&
             abs(i - place->position) < abs(winner - place->position)))
            winner = i;
    }
    return winner;
}

/* A member that has just joined may hold records that the others have since lost. */
static bool is_prefix_of(const struct journal *journal, const struct peer *winner)
{
    uint64_t end_lsn = journal_marks(journal)->written_lsn;
    return history_common_lsn(journal_history(journal), end_lsn, &winner->status.history,
                              winner->status.claim.end_lsn) == end_lsn;
}

struct reconciliation reconcile(const struct place *place, const struct peers *peers,
                                const struct journal *journal, const struct log_claim *own_claim)
{
    struct log_claim claims[MEMBERS_MAX];
    for (int i = 0; i <= place_tail_position(place); i++) {
        const struct peer *peer = peers_member(peers, i);
        if (peer && (!peers_in_view(peers, peer) || peer->status.phase == PHASE_OUTSIDE))
            return (struct reconciliation){.step = RECONCILE_LISTEN};
        claims[i] = peer ? peer->status.claim : *own_claim;
    }
    enum coverage coverage = view_coverage(&place->view, claims);
    if (coverage == COVERAGE_NONE || (coverage == COVERAGE_DOUBTFUL && !place->view.accepts_loss))
        return (struct reconciliation){.step = RECONCILE_DOUBT};

    int winner = find_winner(place, claims);
    INVARIANT(winner >= 0);
    struct reconciliation result = {
        .step = RECONCILE_COMPLETE,
        .source = peers_member(peers, winner),
        .end_lsn = claims[winner].end_lsn,
    };
    if (!result.source)
        return result;
    bool trusted = active_view_trusts(&place->view.last_active, place->self.id, own_claim);
    if (!trusted && !is_prefix_of(journal, result.source))
        result.step = RECONCILE_UNFIT;
    else if (own_claim->end_lsn < result.end_lsn)
        result.step = own_claim->end_lsn >= result.source->status.oldest_lsn &&
                              result.end_lsn <= journal_capacity_lsn(journal)
                          ? RECONCILE_FETCH
                          : RECONCILE_UNFIT;
    return result;
}

#include "node/server/lineup.h"

#include <inttypes.h>
#include <stdio.h>

struct lineup_node lineup_node_of(const struct member *member)
{
    struct lineup_node node;
    const char *address = member->client_address;
    const char *colon = strrchr(address, ':');
    int host_size = colon ? (int)(colon - address) : 0;
    int bracket = host_size > 2 && address[0] == '[';
    snprintf(node.host, sizeof node.host, "%.*s", host_size - 2 * bracket, address + bracket);
    snprintf(node.port, sizeof node.port, "%.5s", colon ? colon + 1 : "0");
    snprintf(node.id, sizeof node.id, "%040" PRIx64, member->id);
    return node;
}

bool lineup_is_master(const struct outlook *outlook, const struct chain_summary *chain)
{
    return outlook->service != SERVICE_NONE && !lineup_is_cut_off(outlook) &&
           chain->member_count > 0 && chain->members[0].member.id == chain->self.member.id;
}

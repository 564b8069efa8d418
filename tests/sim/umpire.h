/* Decides what the injected faults excuse, from them and from the views that ZooKeeper stores. It
 * takes no node's word for a loss. Hosts are named by index, and sets of them by bit masks.
 *
 * A `buffered` commit may go when a view goes active without the process that was head. A
 * `replicated` one may go when a view goes active without any member of the last one that kept its
 * power and disk, provided that no such member was back within the recovery wait. A `durable` one
 * may never go, since only one disk at a time may be damaged. */
#pragma once

#include "client/cli/drill/transcript.h"
#include "common/view/view.h"
#include "tests/support/sim_runtime.h"

#define HOSTS_MAX 6

enum harm {
    HARM_AWAY,     /* down, paused, stalled or cut off; noted again for as long as it lasts */
    HARM_UNSYNCED, /* writes that were not synced may be gone */
    HARM_REPLACED, /* the disk is empty, or an old copy */
    HARM_FLIPPED,  /* which may lie unnoticed for good */
};

struct umpire {
    struct sim_world *world;
    struct transcript *transcript;
    uint64_t recovery_wait_ns;

    struct view view; /* the newest that was ever stored */
    unsigned active;  /* the hosts of the last active view */
    struct member active_head;
    unsigned unsynced;
    unsigned replaced;
    unsigned flipped;
    uint64_t trouble_since_ns; /* the first harm to an active host, or 0 */
    uint64_t away_ns[HOSTS_MAX];
};

/* The index of the host that has this member's name. */
size_t host_index(const struct member *member);

void umpire_note(struct umpire *umpire, size_t host, enum harm harm);

/* Fails the run if the view reuses an ID. `running` are the members whose process is still the one
 * that the view names. */
void umpire_see_view(struct umpire *umpire, const struct view *view, unsigned running);

/* Every host serves in the active view, and none is away. */
void umpire_see_whole(struct umpire *umpire);

/* False if a durable commit could then be left with no good copy. */
bool umpire_allows_damage(const struct umpire *umpire, size_t host);

/* True if too few disks of the last active view are sound for the chain to go on by itself. */
bool umpire_allows_recover(const struct umpire *umpire);

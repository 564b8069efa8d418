/* Finds out which thread changed which page of the open regions, by catching the first write to
 * each. Its table is the library's only global state, as a signal handler has no other context.
 *
 * The invariant: every dirty page is on the list of exactly one writer, and is read-only while it
 * is compared with its twin. So each store is either in that comparison or faults after it.
 *
 * Any thread. One lock guards it all. It is held with signals blocked, and around nothing that
 * allocates or writes to a region, so the handler can always take it. */
#pragma once

#include "client/lib/region_memory.h"

/* Protects a loaded region. The first one installs the handler. */
catena_status region_tracker_add(struct region_memory *memory, struct error *error);

/* Forgets its dirty pages. The last one puts the former handler back. */
void region_tracker_remove(struct region_memory *memory);

struct region_choice {
    const struct region_memory *memory;
    bool whole_family; /* every region of the same family too */
    bool all_threads;  /* else the pages of the calling thread */
};

/* Puts the changes to the chosen pages into a diff, which comes with no runs but perhaps with room
 * and a cost, and makes the pages clean. After CATENA_LIMIT or CATENA_NO_MEMORY they stay dirty. */
catena_status region_tracker_capture(struct region_choice choice, struct region_diff *diff,
                                     struct error *error);

/* The public calls on memory regions, and what a handle does for its regions.
 *
 *   region_hub       the queue of persists, and the connection that sends it
 *   region_tracker   the fault handler, and each thread's dirty pages
 *   region_memory    one region's mapping, protection and twins
 *   region_diff      the bytes that changed
 *
 * These two are for the handle's own thread, and do nothing if it never used a region. */
#pragma once

#include "client/include/catena.h"

void region_follow_level(catena *db, catena_level level);
void region_close_all(catena *db);

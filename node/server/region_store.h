/* How memory regions lie in their tree: a record for each name, an extent for each range of
 * addresses that is taken, and a chunk for each KiB that was written. An extent outlives its name
 * until its chunks are gone, so a new region always starts zeroed.
 *
 * Each function works in the call's transaction, and is false if it ended the call. */
#pragma once

#include "common/resp/region_wire.h"
#include "node/server/call.h"

struct region_record {
    uint64_t address; /* 0 if there is no such region */
    uint64_t size;
    uint64_t owner; /* 0 until it is claimed */
    uint64_t epoch; /* of the owner's last write */
};

bool region_store_get(struct call *call, struct slice name, struct region_record *record);
bool region_store_put(struct call *call, struct slice name, const struct region_record *record);

/* Takes the first free addresses in [low, high). The record's address stays 0 if there are none. */
bool region_store_create(struct call *call, struct slice name, uint64_t low, uint64_t high,
                         struct region_record *record);

/* Removes the name, and leaves the rest to sweeps. It only deletes, so it works on a full disk. */
bool region_store_unlink(struct call *call, struct slice name);

/* Frees a bounded part of what unlinked regions left. *found is false if there was nothing. */
bool region_store_sweep(struct call *call, bool *found);

typedef void region_visit_fn(void *context, struct slice name, const struct region_record *record);
bool region_store_list(struct call *call, region_visit_fn *visit, void *context);

bool region_store_patch(struct call *call, struct region_run run);

/* Appends about 1 MiB of runs from the chunks in [start, end), leaving out those that are all zero.
 * *next is where to go on, or 0. */
bool region_store_read(struct call *call, uint64_t start, uint64_t end, struct buffer *runs,
                       uint64_t *next);

/* The keys that a range lock covers, present or not: those of one tree in [low, high). It owns its
 * bounds. A zeroed struct is valid. One thread at a time. */
#pragma once

#include "node/storage/store.h"

struct interval {
    uint8_t tree;
    bool bounded; /* false if it has no `high` */
    bool reverse; /* the scan runs from `high` down */
    struct buffer low;
    struct buffer high;
};

void interval_set(struct interval *interval, const struct store_range *range);
bool interval_contains(const struct interval *interval, struct store_key key);

/* Moves the end that the scan runs towards, so that `key` is just inside or just outside. */
void interval_stop_at(struct interval *interval, struct slice key, bool inside);

void interval_free(struct interval *interval);

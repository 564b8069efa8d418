/* SCAN's cursors: numbers that stand for the keys at which scans go on. They are random, so one of
 * another node or an earlier run is unknown here, and below 2^53, so a double holds them.
 *
 * Memory is bounded by forgetting the oldest. Cursors that have been used are bounded apart, so a
 * fast scan cannot push out the one that a slow scan has yet to use. Any thread. */
#pragma once

#include "common/base/buffer.h"

/* Of the unused ones, and again of the used ones. */
#define SCAN_CURSORS_SIZE_MAX ((size_t)8 << 20)

struct scan_cursors;

struct scan_cursors *scan_cursors_new(uint64_t seed);
void scan_cursors_free(struct scan_cursors *cursors);

/* Never 0. */
uint64_t scan_cursors_add(struct scan_cursors *cursors, struct slice key);

/* Appends the cursor's key. False if it is unknown. */
bool scan_cursors_use(struct scan_cursors *cursors, uint64_t number, struct buffer *key);

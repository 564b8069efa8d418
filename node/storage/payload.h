/* What a leaf keeps for a key: the item's info, and its value or the way to the value's overflow
 * pages. Pure functions, which stay in bounds on any bytes. */
#pragma once

#include "node/storage/store.h"
#include "node/storage/tree_page.h"

#define PAYLOAD_LINKS 4

struct payload {
    struct item item;
    bool overflows;
    const uint8_t *value;          /* unless it overflows */
    uint32_t links[PAYLOAD_LINKS]; /* if it does */
};

/* It does not depend on the info, so changing that never moves a value. */
bool payload_must_overflow(size_t key_size, size_t value_size);

size_t payload_size(const struct payload *payload);
void payload_encode(const struct payload *payload, uint8_t *to);

/* The value points into `bytes`. */
bool payload_decode(struct slice bytes, struct payload *payload);

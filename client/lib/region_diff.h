/* Turns the difference between a page and its twin into runs. It allocates nothing: runs that do
 * not fit the buffer are only measured, so that the caller can make room and start again. */
#pragma once

#include "common/resp/region_wire.h"

struct region_diff {
    struct buffer runs;
    size_t needed_size; /* above the buffer's capacity if runs were left out */
    uint64_t cost;      /* towards the transaction limit */
};

/* Adds the first `size` bytes of a page. Both have whole chunks; a NULL twin stands for zeros. */
void region_diff_page(struct region_diff *diff, const uint8_t *page, const uint8_t *twin,
                      size_t size);

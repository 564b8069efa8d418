/* Small random changes to an input, with a liking for numbers at the ends of their range and for
 * ids that name the wrong thing, which libFuzzer's own changes seldom make. Pure. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Returns the new size. Neither that nor the old one is 0. */
size_t mutate(uint8_t *data, size_t size, size_t capacity, uint64_t *random);

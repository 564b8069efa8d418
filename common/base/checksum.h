/* XXH3-64, the checksum of every stored format and the hash of every table. Any thread. */
#pragma once

#include "common/base/slice.h"

uint64_t checksum(struct slice bytes, uint64_t seed);

/* Allocation for the servers, which bound every buffer and stop if memory still runs out.
 * The client library reports exhaustion instead, so it calls malloc itself. */
#pragma once

#include <stddef.h>

/* Zeroed, and aligned to a cache line when `size` is a multiple of one. Release with free(). */
void *allocate(size_t size) __attribute__((returns_nonnull, malloc));
void *reallocate(void *memory, size_t size) __attribute__((returns_nonnull));

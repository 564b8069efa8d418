#include "common/base/memory.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/invariant.h"
#include "common/base/numbers.h"

void *allocate(size_t size)
{
    if (size == 0 || size % CACHE_LINE != 0) {
        void *memory_available = calloc(1, size ? size : 1);
        INVARIANT(memory_available);
        return memory_available;
    }
    void *memory_available = aligned_alloc(CACHE_LINE, size);
    INVARIANT(memory_available);
    return memset(memory_available, 0, size);
}

void *reallocate(void *memory, size_t size)
{
    void *memory_available = realloc(memory, size ? size : 1);
    INVARIANT(memory_available);
    return memory_available;
}

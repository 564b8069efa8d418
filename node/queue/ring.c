#include "node/queue/ring.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/numbers.h"

static bool map_twice(uint8_t *base, size_t size, int memory)
{
    if (ftruncate(memory, (off_t)size) != 0)
        return false;
    for (size_t offset = 0; offset < 2 * size; offset += size)
        if (mmap(base + offset, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, memory, 0) ==
            MAP_FAILED)
            return false;
    return true;
}

bool ring_create(struct ring *ring, size_t size, struct error *error)
{
    size = round_up(size, (uint64_t)sysconf(_SC_PAGESIZE));
    uint8_t *base = mmap(NULL, 2 * size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (base == MAP_FAILED)
        return FAIL_SYSTEM(error, errno, "cannot reserve %zu bytes for the log ring", size);
    *ring = (struct ring){base, size};

    int memory = memfd_create("catena-ring", MFD_CLOEXEC);
    bool mapped = memory >= 0 && map_twice(base, size, memory);
    if (!mapped) {
        error_format_system(error, errno, "cannot map %zu bytes for the log ring", size);
        ring_destroy(ring);
    }
    if (memory >= 0)
        close(memory);
    return mapped;
}

void ring_destroy(struct ring *ring)
{
    if (ring->base)
        munmap(ring->base, 2 * ring->size);
    *ring = (struct ring){0};
}

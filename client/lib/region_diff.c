#include "client/lib/region_diff.h"

#define WORD_SIZE sizeof(uint64_t)

/* Fewer equal bytes than this cost less than a new run would. */
#define GAP_SIZE_MIN (3 * WORD_SIZE)

_Static_assert(GAP_SIZE_MIN >= REGION_RUN_COST, "no chunk costs more than if it were sent whole");

static void add_run(struct region_diff *diff, const uint8_t *bytes, size_t size)
{
    diff->needed_size += REGION_RUN_HEADER_SIZE + size;
    diff->cost += REGION_RUN_COST + size;
    if (diff->needed_size <= diff->runs.capacity)
        region_run_append(&diff->runs,
                          (struct region_run){(uintptr_t)bytes, slice_of(bytes, size)});
}

static bool words_differ(const uint8_t *now, const uint8_t *before, size_t offset)
{
    return load_u64(now + offset) != load_u64(before + offset);
}

static void diff_chunk(struct region_diff *diff, const uint8_t *now, const uint8_t *before,
                       size_t size)
{
    for (size_t at = 0; at < size; at += WORD_SIZE) {
        if (!words_differ(now, before, at))
            continue;
        size_t start = at;
        size_t end = at + WORD_SIZE;
        for (; at + WORD_SIZE < size && at + WORD_SIZE < end + GAP_SIZE_MIN; at += WORD_SIZE)
            if (words_differ(now, before, at + WORD_SIZE))
                end = at + 2 * WORD_SIZE;

        end = min_u64(end, size);
        while (start < end && now[start] == before[start])
            start++;
        while (start < end && now[end - 1] == before[end - 1])
            end--;
        if (start < end)
            add_run(diff, now + start, end - start);
    }
}

void region_diff_page(struct region_diff *diff, const uint8_t *page, const uint8_t *twin,
                      size_t size)
{
    static const uint8_t zeros[REGION_CHUNK_SIZE];
    for (size_t at = 0; at < size; at += REGION_CHUNK_SIZE) {
        const uint8_t *before = twin ? twin + at : zeros;
        size_t chunk_size = min_u64(size - at, REGION_CHUNK_SIZE);
        if (memcmp(page + at, before, chunk_size) == 0)
            continue;
        uint64_t least_cost = diff->cost + REGION_CHUNK_COST_MIN;
        diff_chunk(diff, page + at, before, chunk_size);
        diff->cost = max_u64(diff->cost, least_cost);
    }
}

#include "client/lib/region_memory.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/racy.h"

/* A page's state: its slot from 1, or 0 if it is clean; and these flags. */
#define STATE_WRITABLE ((uint32_t)1 << 31)
#define STATE_USED ((uint32_t)1 << 30) /* it may hold something other than zeros */
#define STATE_SLOT (STATE_USED - 1)

/* Twins beyond this go back to the system once no page is dirty. */
#define KEPT_TWINS_SIZE (4 * MIB)

_Static_assert(REGION_SIZE_MAX / (4 * KIB) < STATE_SLOT, "every page can have a slot");

static size_t mapped_size(const struct region_memory *memory)
{
    return memory->page_count * memory->page_size;
}

static size_t bookkeeping_size(const struct region_memory *memory)
{
    return memory->page_count *
           (memory->page_size + sizeof *memory->slots + sizeof *memory->states);
}

static uint8_t *page_at(const struct region_memory *memory, size_t number)
{
    return memory->base + number * memory->page_size;
}

static uint8_t *twin_of(const struct dirty_page *page)
{
    const struct region_memory *memory = page->memory;
    return memory->twins + (size_t)(page - memory->slots) * memory->page_size;
}

/* NULL, with errno, on failure. */
static uint8_t *reserve(void *address, size_t size)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (address ? MAP_FIXED_NOREPLACE : 0);
    void *mapping = mmap(address, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (mapping == MAP_FAILED)
        return NULL;

    /* Before Linux 4.17 the address is only a hint. */
    bool misplaced = address && mapping != address;
    if (misplaced || madvise(mapping, size, MADV_DONTFORK) != 0) {
        munmap(mapping, size);
        errno = misplaced ? EEXIST : ENOMEM;
        return NULL;
    }
    madvise(mapping, size, MADV_NOHUGEPAGE);
    return mapping;
}

catena_status region_memory_map(struct region_memory *memory, uint64_t address, size_t size,
                                struct error *error)
{
    memory->size = size;
    memory->page_size = (size_t)sysconf(_SC_PAGESIZE);
    memory->page_count = round_up(size, memory->page_size) / memory->page_size;
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the cluster keeps the address as a number */
    memory->base = reserve((void *)(uintptr_t)address, mapped_size(memory));
    if (!memory->base && errno == EEXIST)
        return REFUSE(error, CATENA_ADDRESS_TAKEN,
                      "the region's address, %#" PRIx64 " to %#" PRIx64 ", is taken in this "
                      "process, perhaps by the region itself; see /proc/%d/maps",
                      address, address + size, (int)getpid());
    memory->twins = memory->base ? reserve(NULL, bookkeeping_size(memory)) : NULL;
    if (!memory->twins) {
        error_format_system(error, errno, "cannot map the region's %zu bytes at %#" PRIx64, size,
                            address);
        region_memory_unmap(memory);
        return CATENA_NO_MEMORY;
    }
    memory->slots = (struct dirty_page *)(void *)(memory->twins + mapped_size(memory));
    memory->states = (uint32_t *)(void *)(memory->slots + memory->page_count);

    /* Linux joins the pieces of a split mapping again only if it was written to while it was whole.
     * Otherwise every page that was ever dirty would go on counting against vm.max_map_count. */
    *(volatile uint8_t *)memory->base = 0;
    madvise(memory->base, memory->page_size, MADV_DONTNEED);
    return CATENA_OK;
}

bool region_memory_load(struct region_memory *memory, struct region_run run)
{
    if (!region_run_is_within(run, (uintptr_t)memory->base, memory->size))
        return false;
    size_t offset = run.address - (uintptr_t)memory->base;
    slice_copy(memory->base + offset, run.bytes);
    memory->states[offset / memory->page_size] = STATE_USED;
    return true;
}

void region_memory_unmap(struct region_memory *memory)
{
    if (memory->base)
        munmap(memory->base, mapped_size(memory));
    if (memory->twins)
        munmap(memory->twins, bookkeeping_size(memory));
    memory->base = memory->twins = NULL;
}

/* --- Dirty pages --- */

struct dirty_page *region_memory_find(const struct region_memory *memory, size_t number)
{
    uint32_t slot = memory->states[number] & STATE_SLOT;
    return slot ? &memory->slots[slot - 1] : NULL;
}

struct dirty_page *region_memory_make_dirty(struct region_memory *memory, size_t number)
{
    uint32_t slot = memory->first_free_slot;
    if (slot)
        memory->first_free_slot = memory->slots[slot - 1].next_free;
    else
        slot = ++memory->slots_used;
    struct dirty_page *page = &memory->slots[slot - 1];
    *page = (struct dirty_page){.memory = memory,
                                .number = (uint32_t)number,
                                .was_blank = !(memory->states[number] & STATE_USED)};
    list_init(&page->in_writer);

    /* Only the page's protection keeps other writers behind this copy. */
    RACY_READS_BEGIN();
    if (!page->was_blank)
        memcpy(twin_of(page), page_at(memory, number), memory->page_size);
    RACY_READS_END();
    memory->states[number] = STATE_USED | slot;
    memory->dirty_count++;
    return page;
}

void region_memory_diff(const struct dirty_page *page, struct region_diff *diff)
{
    const struct region_memory *memory = page->memory;
    region_diff_page(diff, page_at(memory, page->number), page->was_blank ? NULL : twin_of(page),
                     min_u64(memory->page_size, memory->size - page->number * memory->page_size));
}

void region_memory_make_clean(struct dirty_page *page)
{
    struct region_memory *memory = page->memory;
    INVARIANT(!region_memory_is_writable(memory, page->number));
    memory->states[page->number] = STATE_USED;
    page->writer = NULL;
    page->next_free = memory->first_free_slot;
    memory->first_free_slot = (uint32_t)(page - memory->slots) + 1;
    if (--memory->dirty_count)
        return;
    size_t spare_size = excess(memory->slots_used * memory->page_size, KEPT_TWINS_SIZE);
    if (spare_size)
        madvise(memory->twins + KEPT_TWINS_SIZE, spare_size, MADV_DONTNEED);
    memory->first_free_slot = memory->slots_used = 0;
}

/* --- Protection --- */

bool region_memory_is_writable(const struct region_memory *memory, size_t number)
{
    return number < memory->page_count && (memory->states[number] & STATE_WRITABLE);
}

static size_t writable_neighbours(const struct region_memory *memory, size_t number)
{
    return (size_t)region_memory_is_writable(memory, number - 1) +
           (size_t)region_memory_is_writable(memory, number + 1);
}

bool region_memory_unprotect(struct dirty_page *page)
{
    struct region_memory *memory = page->memory;
    if (mprotect(page_at(memory, page->number), memory->page_size, PROT_READ | PROT_WRITE) != 0)
        return false;
    memory->states[page->number] |= STATE_WRITABLE;
    memory->writable_count++;
    memory->is_sealed = false;
    memory->island_count = memory->island_count + 1 - writable_neighbours(memory, page->number);
    return true;
}

static void mark_protected(struct region_memory *memory, size_t number)
{
    memory->states[number] &= ~STATE_WRITABLE;
    memory->writable_count--;
    memory->island_count = memory->island_count + writable_neighbours(memory, number) - 1;
}

static bool protect_span(const struct region_memory *memory, size_t low, size_t high)
{
    return mprotect(page_at(memory, low), (high - low + 1) * memory->page_size, PROT_READ) == 0;
}

/* The kernel passes over the pieces that are read-only already, so the cost does not grow with the
 * region. It splits nothing, and so cannot run out of mappings. */
static void seal(struct region_memory *memory)
{
    if (!memory->is_sealed)
        memory->is_sealed = protect_span(memory, 0, memory->page_count - 1);
    INVARIANT(memory->is_sealed);
}

void region_memory_protect_all(struct region_memory *memory)
{
    seal(memory);
    for (size_t slot = 0; slot < memory->slots_used; slot++)
        if (memory->slots[slot].writer)
            memory->states[memory->slots[slot].number] &= ~STATE_WRITABLE;
    memory->writable_count = memory->island_count = memory->leaving_count = 0;
}

void region_memory_note_leaving(struct dirty_page *page)
{
    page->memory->leaving_count += region_memory_is_writable(page->memory, page->number);
    page->is_leaving = true;
}

static bool is_leaving(const struct region_memory *memory, size_t number)
{
    return region_memory_is_writable(memory, number) &&
           region_memory_find(memory, number)->is_leaving;
}

void region_memory_protect(struct dirty_page *page)
{
    struct region_memory *memory = page->memory;
    page->is_leaving = false;
    if (!region_memory_is_writable(memory, page->number))
        return;
    size_t low = page->number;
    size_t high = page->number;
    while (is_leaving(memory, low - 1))
        low--;
    while (is_leaving(memory, high + 1))
        high++;
    if (memory->leaving_count == memory->writable_count) {
        seal(memory);
    } else if (!protect_span(memory, low, high)) {
        region_memory_protect_all(memory);
        return;
    }
    for (size_t number = low; number <= high; number++)
        mark_protected(memory, number);
    memory->leaving_count -= high - low + 1;
}

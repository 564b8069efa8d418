#include "client/lib/region_tracker.h"

#include <errno.h>
#include <inttypes.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/base/product.h"

/* An island of writable pages takes two of the process's mappings, of which Linux allows 65,530 by
 * default. Past this many, all pages become read-only again, and stay dirty. */
#define ISLANDS_MAX 8192

#define FORMERS_MAX 4

/* A thread that has written to a region. It is mapped, since a handler cannot call malloc. */
struct region_writer {
    struct list in_tracker;
    struct list pages;
    bool has_exited;
    uint64_t puzzled_at; /* the tracker's `opened_count` at its last fault on a writable page */
};

enum lock_state {
    LOCK_FREE,
    LOCK_HELD,
    LOCK_CONTENDED,
};

static struct {
    pthread_once_t once;
    int start_failure; /* an errno value */
    pthread_key_t writer_key;

    _Atomic uint32_t lock;
    struct list memories;
    struct list writers;
    uint64_t opened_count;                 /* how often a page was made writable */
    struct sigaction formers[FORMERS_MAX]; /* that the handler replaced, the latest first */
} tracker = {.once = PTHREAD_ONCE_INIT};

#define WRITER_AT(at) CONTAINER_OF(at, struct region_writer, in_tracker)
#define MEMORY_AT(at) CONTAINER_OF(at, struct region_memory, in_tracker)
#define PAGE_AT(at) CONTAINER_OF(at, struct dirty_page, in_writer)

/* --- The lock. A pthread mutex is not promised to work in a handler. --- */

/* Signals are blocked meanwhile, since a handler of the program's might write to a region. */
static void enter(sigset_t *mask)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, mask);
    uint32_t expected = LOCK_FREE;
    if (atomic_compare_exchange_strong(&tracker.lock, &expected, LOCK_HELD))
        return;
    while (atomic_exchange(&tracker.lock, LOCK_CONTENDED) != LOCK_FREE)
        syscall(SYS_futex, &tracker.lock, FUTEX_WAIT_PRIVATE, LOCK_CONTENDED, NULL, NULL, 0);
}

static void leave(const sigset_t *mask)
{
    if (atomic_exchange(&tracker.lock, LOCK_FREE) == LOCK_CONTENDED)
        syscall(SYS_futex, &tracker.lock, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
    pthread_sigmask(SIG_SETMASK, mask, NULL);
}

/* --- Writers --- */

static void protect_everything(void)
{
    LIST_EACH (at, &tracker.memories)
        region_memory_protect_all(MEMORY_AT(at));
}

static void *map_writer(void)
{
    return mmap(NULL, sizeof(struct region_writer), PROT_READ | PROT_WRITE,
                MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

/* The calling thread's, or NULL if memory ran out. The C library keeps the values of its first keys
 * (32 in glibc, all in musl) in the thread itself, and takes no lock to reach them. */
static struct region_writer *own_writer(void)
{
    struct region_writer *writer = pthread_getspecific(tracker.writer_key);
    if (writer)
        return writer;
    if ((writer = map_writer()) == MAP_FAILED) {
        protect_everything();
        if ((writer = map_writer()) == MAP_FAILED)
            return NULL;
    }
    if (pthread_setspecific(tracker.writer_key, writer) != 0) {
        munmap(writer, sizeof *writer);
        return NULL;
    }
    list_init(&writer->pages);
    list_append(&tracker.writers, &writer->in_tracker);
    return writer;
}

static void drop_if_finished(struct region_writer *writer)
{
    if (!writer->has_exited || !list_empty(&writer->pages))
        return;
    list_remove(&writer->in_tracker);
    munmap(writer, sizeof *writer);
}

static void hand_over(struct dirty_page *page, struct region_writer *writer)
{
    list_remove(&page->in_writer);
    list_append(&writer->pages, &page->in_writer);
    page->writer = writer;
}

/* Its pages stay dirty. They become read-only, so that the next thread to write one is noticed. */
static void on_thread_exit(void *value)
{
    struct region_writer *writer = value;
    sigset_t mask;
    enter(&mask);
    LIST_EACH (at, &writer->pages)
        region_memory_note_leaving(PAGE_AT(at));
    LIST_EACH (at, &writer->pages)
        region_memory_protect(PAGE_AT(at));
    writer->has_exited = true;
    drop_if_finished(writer);
    leave(&mask);
}

/* --- Faults --- */

/* What an exited thread left is one change, so it passes on whole. */
static void take_page(struct dirty_page *page, struct region_writer *writer)
{
    struct region_writer *former = page->writer;
    if (!former || !former->has_exited) {
        hand_over(page, writer);
        return;
    }
    LIST_EACH (at, &former->pages)
        hand_over(PAGE_AT(at), writer);
    drop_if_finished(former);
}

static bool open_page(struct dirty_page *page)
{
    size_t island_count = 0;
    LIST_EACH (at, &tracker.memories)
        island_count += MEMORY_AT(at)->island_count;
    tracker.opened_count++;
    if (island_count < ISLANDS_MAX && region_memory_unprotect(page))
        return true;
    protect_everything();
    return region_memory_unprotect(page);
}

static bool note_write(struct region_memory *memory, size_t number)
{
    struct region_writer *writer = own_writer();
    if (!writer)
        return false;

    /* Another thread got there first. If the fault comes again, it is no write but a jump. */
    if (region_memory_is_writable(memory, number)) {
        bool is_first = writer->puzzled_at != tracker.opened_count;
        writer->puzzled_at = tracker.opened_count;
        return is_first;
    }
    struct dirty_page *page = region_memory_find(memory, number);
    if (!page)
        page = region_memory_make_dirty(memory, number);
    take_page(page, writer);
    return open_page(page);
}

static bool handle_fault(const void *address)
{
    LIST_EACH (at, &tracker.memories) {
        struct region_memory *memory = MEMORY_AT(at);
        size_t number = ((uintptr_t)address - (uintptr_t)memory->base) / memory->page_size;
        if (number < memory->page_count)
            return note_write(memory, number);
    }
    return false;
}

static bool is_function(const struct sigaction *action)
{
    return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

/* Does what the kernel would have done without this library. */
static void pass_on(const struct sigaction *action, siginfo_t *info, ucontext_t *context)
{
    if (!is_function(action)) {
        /* A real fault cannot be ignored, and comes again by itself. */
        bool was_sent = info->si_code <= 0;
        if (was_sent && action->sa_handler == SIG_IGN)
            return;
        sigaction(SIGSEGV, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
        if (was_sent || info->si_code == SI_KERNEL)
            raise(SIGSEGV);
        return;
    }
    sigset_t mask;
    sigorset(&mask, &context->uc_sigmask, &action->sa_mask);
    if (!(action->sa_flags & SA_NODEFER))
        sigaddset(&mask, SIGSEGV);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (action->sa_flags & SA_SIGINFO)
        action->sa_sigaction(SIGSEGV, info, context);
    else
        action->sa_handler(SIGSEGV);
}

/* A handler that was put on top of this one may since have been replaced by it, and so passes its
 * faults back. The unused si_errno counts those rounds, and each goes to an older handler. */
static struct sigaction next_former(siginfo_t *info)
{
    unsigned round = (unsigned)info->si_errno++;
    struct sigaction action = {.sa_handler = SIG_DFL};
    if (round < FORMERS_MAX)
        action = tracker.formers[round];
    if ((unsigned)action.sa_flags & SA_RESETHAND)
        tracker.formers[round] = (struct sigaction){.sa_handler = SIG_DFL};
    return action;
}

static void on_fault(int number, siginfo_t *info, void *context)
{
    (void)number;
    int saved_errno = errno;
    struct sigaction former;
    sigset_t mask;
    enter(&mask);
    bool handled = info->si_code == SEGV_ACCERR && handle_fault(info->si_addr);
    if (!handled)
        former = next_former(info);
    leave(&mask);
    errno = saved_errno;
    if (!handled)
        pass_on(&former, info, context);
}

/* --- Regions --- */

static void empty_table(void)
{
    list_init(&tracker.memories);
    list_init(&tracker.writers);
}

/* The child has none of the regions, and none of the threads that may have held the lock. */
static void on_fork_in_child(void)
{
    tracker.lock = LOCK_FREE;
    pthread_setspecific(tracker.writer_key, NULL);
    empty_table();
}

static void start(void)
{
    empty_table();
    tracker.start_failure = pthread_key_create(&tracker.writer_key, on_thread_exit);
    if (!tracker.start_failure)
        tracker.start_failure = pthread_atfork(NULL, NULL, on_fork_in_child);
}

static bool is_on_top(void)
{
    struct sigaction present;
    sigaction(SIGSEGV, NULL, &present);
    return present.sa_sigaction == on_fault;
}

static void install(void)
{
    struct sigaction action = {.sa_sigaction = on_fault,
                               .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
    sigfillset(&action.sa_mask);
    memmove(tracker.formers + 1, tracker.formers, (FORMERS_MAX - 1) * sizeof action);
    sigaction(SIGSEGV, &action, &tracker.formers[0]);
}

static void uninstall(void)
{
    sigaction(SIGSEGV, &tracker.formers[0], NULL);
    memmove(tracker.formers, tracker.formers + 1, (FORMERS_MAX - 1) * sizeof tracker.formers[0]);
    tracker.formers[FORMERS_MAX - 1] = (struct sigaction){.sa_handler = SIG_DFL};
}

catena_status region_tracker_add(struct region_memory *memory, struct error *error)
{
    pthread_once(&tracker.once, start);
    if (tracker.start_failure) {
        error_format_system(error, tracker.start_failure, "cannot track the threads' writes");
        return CATENA_NO_MEMORY;
    }
    sigset_t mask;
    enter(&mask);
    if (list_empty(&tracker.memories) && !is_on_top())
        install();
    region_memory_protect_all(memory);
    list_append(&tracker.memories, &memory->in_tracker);
    leave(&mask);
    return CATENA_OK;
}

void region_tracker_remove(struct region_memory *memory)
{
    sigset_t mask;
    enter(&mask);
    for (size_t slot = 0; slot < memory->slots_used; slot++)
        list_remove(&memory->slots[slot].in_writer);
    LIST_EACH (at, &tracker.writers)
        drop_if_finished(WRITER_AT(at));
    list_remove(&memory->in_tracker);
    if (list_empty(&tracker.memories) && is_on_top())
        uninstall();
    leave(&mask);
}

/* --- Capturing --- */

/* Moves the chosen pages from their writers' lists, to which each still points. */
static void gather(struct region_choice choice, struct list *chosen)
{
    const struct region_writer *own = pthread_getspecific(tracker.writer_key);
    LIST_EACH (writer, &tracker.writers) {
        if (!choice.all_threads && WRITER_AT(writer) != own)
            continue;
        LIST_EACH (at, &WRITER_AT(writer)->pages) {
            const struct region_memory *memory = PAGE_AT(at)->memory;
            if (choice.whole_family ? memory->family != choice.memory->family
                                    : memory != choice.memory)
                continue;
            region_memory_note_leaving(PAGE_AT(at));
            list_remove(at);
            list_append(chosen, at);
        }
    }
}

/* False, with the pages still dirty, if the diff is over the limit or lacks room. */
static bool try_capture(struct region_choice choice, struct region_diff *diff)
{
    struct list chosen;
    list_init(&chosen);
    gather(choice, &chosen);
    LIST_EACH (at, &chosen) {
        region_memory_protect(PAGE_AT(at));
        region_memory_diff(PAGE_AT(at), diff);
    }
    bool fits = diff->cost <= TRANSACTION_SIZE_MAX && diff->needed_size <= diff->runs.capacity;
    LIST_EACH (at, &chosen) {
        if (fits) {
            list_remove(at);
            region_memory_make_clean(PAGE_AT(at));
        } else {
            hand_over(PAGE_AT(at), PAGE_AT(at)->writer);
        }
    }
    if (choice.all_threads)
        LIST_EACH (at, &tracker.writers)
            drop_if_finished(WRITER_AT(at));
    return fits;
}

catena_status region_tracker_capture(struct region_choice choice, struct region_diff *diff,
                                     struct error *error)
{
    for (uint64_t first_cost = diff->cost;; diff->cost = first_cost) {
        sigset_t mask;
        diff->runs.size = diff->needed_size = 0;
        enter(&mask);
        bool captured = try_capture(choice, diff);
        leave(&mask);
        if (captured)
            return CATENA_OK;
        if (diff->cost > TRANSACTION_SIZE_MAX)
            return REFUSE(error, CATENA_LIMIT,
                          "the persist would write %" PRIu64 " bytes; the limit is %" PRIu64
                          " (64 MiB). Its pages stay dirty",
                          diff->cost, TRANSACTION_SIZE_MAX);
        diff->runs.size = 0;
        if (!buffer_try_reserve(&diff->runs, diff->needed_size + diff->needed_size / 8))
            return OUT_OF_MEMORY(error);
    }
}

#include "tests/sim/fiber.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "common/base/invariant.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#define START_SWITCH __sanitizer_start_switch_fiber
#define FINISH_SWITCH __sanitizer_finish_switch_fiber
#define FORGET_STACK ASAN_UNPOISON_MEMORY_REGION
#else
#define START_SWITCH(saved, stack, size) ((void)(saved), (void)(stack), (void)(size))
#define FINISH_SWITCH(saved, stack, size) ((void)(saved), (void)(stack), (void)(size))
#define FORGET_STACK(stack, size) ((void)(stack), (void)(size))
#endif

#define STACK_SIZE (256 * KIB)
#define GUARD_SIZE (64 * KIB)

struct side {
    ucontext_t context;
    const void *stack;
    size_t stack_size;
};

struct fiber {
    void (*body)(void *context);
    void *context;
    bool done;
    uint8_t *mapping;
    struct side inside;
    struct side outside;
};

static struct fiber *running; /* makecontext cannot pass a pointer */

/* Not swapcontext, which the address sanitizer intercepts in order to warn about it. */
static void switch_sides(struct side *from, struct side *to)
{
    void *saved = NULL;
    volatile bool returned = false;
    getcontext(&from->context);
    if (!returned) {
        returned = true;
        START_SWITCH(&saved, to->stack, to->stack_size);
        setcontext(&to->context);
    }
    FINISH_SWITCH(saved, NULL, NULL);
}

static void enter(void)
{
    struct fiber *fiber = running;
    FINISH_SWITCH(NULL, &fiber->outside.stack, &fiber->outside.stack_size);
    fiber->body(fiber->context);
    fiber->done = true;
    START_SWITCH(NULL, fiber->outside.stack, fiber->outside.stack_size);
    setcontext(&fiber->outside.context);
}

static void prepare(struct side *side, void *stack)
{
    side->stack = stack;
    side->stack_size = STACK_SIZE;
    getcontext(&side->context);
    side->context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_SIZE};
    makecontext(&side->context, enter, 0);
}

struct fiber *fiber_new(void (*body)(void *context), void *context)
{
    struct fiber *fiber = allocate(sizeof *fiber);
    fiber->body = body;
    fiber->context = context;
    fiber->mapping = mmap(NULL, GUARD_SIZE + STACK_SIZE, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    INVARIANT(fiber->mapping != MAP_FAILED);
    INVARIANT(mprotect(fiber->mapping, GUARD_SIZE, PROT_NONE) == 0);
    prepare(&fiber->inside, fiber->mapping + GUARD_SIZE);
    return fiber;
}

void fiber_free(struct fiber *fiber)
{
    if (!fiber)
        return;
    INVARIANT(fiber->done);
    FORGET_STACK(fiber->inside.stack, STACK_SIZE);
    munmap(fiber->mapping, GUARD_SIZE + STACK_SIZE);
    free(fiber);
}

void fiber_resume(struct fiber *fiber)
{
    INVARIANT(!running && !fiber->done);
    running = fiber;
    switch_sides(&fiber->outside, &fiber->inside);
    running = NULL;
}

void fiber_yield(struct fiber *fiber)
{
    INVARIANT(running == fiber);
    switch_sides(&fiber->inside, &fiber->outside);
}

bool fiber_is_done(const struct fiber *fiber)
{
    return fiber->done;
}

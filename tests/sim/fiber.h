/* A function with a stack of its own, which runs only while it is being resumed. It lets blocking
 * client code share the simulator's one thread. */
#pragma once

#include <stdbool.h>

struct fiber;

struct fiber *fiber_new(void (*body)(void *context), void *context);

/* The body has returned. NULL is allowed. */
void fiber_free(struct fiber *fiber);

/* Runs the body until it yields or returns. Not from a fiber. */
void fiber_resume(struct fiber *fiber);

/* From the body. */
void fiber_yield(struct fiber *fiber);

bool fiber_is_done(const struct fiber *fiber);

/* Invariants stay on in release builds: a broken one stops the process before it harms data. */
#pragma once

_Noreturn void invariant_failed(const char *condition, const char *file, int line);

#define INVARIANT(condition)                      \
    (__builtin_expect(!!(condition), 1) ? (void)0 \
                                        : invariant_failed(#condition, __FILE__, __LINE__))

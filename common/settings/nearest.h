/* Which of several words a mistyped one was meant to be. Any thread. */
#pragma once

#include <stddef.h>

struct nearest {
    const char *word;
    const char *best; /* NULL until something has been offered */
    size_t distance;
};

static inline struct nearest nearest_to(const char *word)
{
    return (struct nearest){.word = word};
}

void nearest_offer(struct nearest *nearest, const char *candidate);

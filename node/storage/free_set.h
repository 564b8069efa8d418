/* Which of the numbers below a limit are free: blocks, or page ids. Low numbers are given out
 * first, so that the high end empties. A zeroed struct is an empty set. One thread at a time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct free_set {
    uint64_t *words; /* a bit for each free number */
    size_t capacity;
    uint64_t limit;
    uint64_t free_count;
    size_t first_free_word;  /* no earlier word has a free number */
    size_t first_whole_word; /* no earlier word is all free */
};

void free_set_destroy(struct free_set *set);

/* Numbers that come are free; numbers that go must be. */
void free_set_resize(struct free_set *set, uint64_t limit);

/* False if the number is taken already, or past the limit. */
bool free_set_claim(struct free_set *set, uint64_t number);
void free_set_release(struct free_set *set, uint64_t number);

/* Takes up to `count` numbers and returns how many. Many at once come in long runs if possible. */
size_t free_set_take(struct free_set *set, uint32_t *numbers, size_t count);

/* One more than the highest number that is taken. */
uint64_t free_set_taken_limit(const struct free_set *set);

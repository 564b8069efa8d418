#include "node/storage/free_set.h"

#include <stdlib.h>

#include "common/base/invariant.h"
#include "node/storage/array.h"

#define WORD_BITS 64
#define LONG_RUN 16

static uint64_t bit_of(uint64_t number)
{
    return (uint64_t)1 << (number % WORD_BITS);
}

static size_t word_count(uint64_t limit)
{
    return round_up(limit, WORD_BITS) / WORD_BITS;
}

static bool is_free(const struct free_set *set, uint64_t number)
{
    return number < set->limit && (set->words[number / WORD_BITS] & bit_of(number));
}

void free_set_destroy(struct free_set *set)
{
    free(set->words);
    *set = (struct free_set){0};
}

void free_set_resize(struct free_set *set, uint64_t limit)
{
    set->words = array_reach(set->words, &set->capacity, word_count(limit), sizeof *set->words);
    while (set->limit < limit)
        free_set_release(set, set->limit++);
    for (; set->limit > limit; set->limit--) {
        bool was_free = free_set_claim(set, set->limit - 1);
        INVARIANT(was_free);
    }
}

bool free_set_claim(struct free_set *set, uint64_t number)
{
    if (!is_free(set, number))
        return false;
    set->words[number / WORD_BITS] &= ~bit_of(number);
    set->free_count--;
    return true;
}

void free_set_release(struct free_set *set, uint64_t number)
{
    INVARIANT(number < set->limit && !is_free(set, number));
    size_t word = number / WORD_BITS;
    set->words[word] |= bit_of(number);
    set->free_count++;
    set->first_free_word = min_u64(set->first_free_word, word);
    if (set->words[word] == UINT64_MAX)
        set->first_whole_word = min_u64(set->first_whole_word, word);
}

/* The set has a free number. */
static size_t choose_word(struct free_set *set, size_t wanted)
{
    if (wanted >= LONG_RUN) {
        for (; set->first_whole_word < word_count(set->limit); set->first_whole_word++)
            if (set->words[set->first_whole_word] == UINT64_MAX)
                return set->first_whole_word;
    }
    while (!set->words[set->first_free_word])
        set->first_free_word++;
    return set->first_free_word;
}

size_t free_set_take(struct free_set *set, uint32_t *numbers, size_t count)
{
    size_t taken = 0;
    while (taken < count && set->free_count) {
        size_t word = choose_word(set, count - taken);
        for (uint64_t *bits = &set->words[word]; *bits && taken < count; *bits &= *bits - 1) {
            numbers[taken++] = (uint32_t)(word * WORD_BITS + (size_t)__builtin_ctzll(*bits));
            set->free_count--;
        }
    }
    return taken;
}

uint64_t free_set_taken_limit(const struct free_set *set)
{
    uint64_t limit = set->limit;
    while (limit && is_free(set, limit - 1))
        limit -= set->words[(limit - 1) / WORD_BITS] == UINT64_MAX ? WORD_BITS : 1;
    return limit;
}

#include "node/server/glob.h"

#include "common/base/numbers.h"

/* *at is after the bracket, and moves past the class. One that is not closed ends with the pattern.
 */
static bool class_matches(struct slice pattern, size_t *at, uint8_t byte)
{
    bool negated = *at < pattern.size && pattern.data[*at] == '^';
    bool found = false;
    for (*at += negated; *at < pattern.size;) {
        const uint8_t *next = pattern.data + *at;
        size_t left = pattern.size - *at;
        if (next[0] == ']') {
            *at += 1;
            break;
        }
        if (next[0] == '\\' && left >= 2) {
            found |= byte == next[1];
            *at += 2;
        } else if (left >= 3 && next[1] == '-') {
            found |= byte >= min_u64(next[0], next[2]) && byte <= max_u64(next[0], next[2]);
            *at += 3;
        } else {
            found |= byte == next[0];
            *at += 1;
        }
    }
    return found != negated;
}

/* Moves past one element that is not a star. */
static bool element_matches(struct slice pattern, size_t *at, uint8_t byte)
{
    uint8_t first = pattern.data[(*at)++];
    if (first == '[')
        return class_matches(pattern, at, byte);
    if (first == '\\' && *at < pattern.size)
        return pattern.data[(*at)++] == byte;
    return first == '?' || first == byte;
}

/* After a mismatch only the last star takes one more byte: whatever an earlier star could take
 * instead, the last one can take too. */
bool glob_matches(struct slice pattern, struct slice text)
{
    size_t at = 0;
    size_t after_star = 0; /* 0 before the first */
    size_t star_end = 0;   /* in the text */
    for (size_t position = 0; position < text.size;) {
        if (at < pattern.size && pattern.data[at] == '*') {
            after_star = ++at;
            star_end = position;
            if (at == pattern.size)
                return true;
        } else if (at < pattern.size && element_matches(pattern, &at, text.data[position])) {
            position++;
        } else if (after_star) {
            at = after_star;
            position = ++star_end;
        } else {
            return false;
        }
    }
    while (at < pattern.size && pattern.data[at] == '*')
        at++;
    return at == pattern.size;
}

struct slice glob_prefix(struct slice pattern)
{
    size_t size = 0;
    while (size < pattern.size && !strchr("*?[\\", pattern.data[size]))
        size++;
    return slice_of(pattern.data, size);
}

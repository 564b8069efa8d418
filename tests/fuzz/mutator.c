#include "tests/fuzz/mutator.h"

#include "common/base/bytes.h"
#include "common/base/numbers.h"
#include "common/base/random.h"

#define CHANGES_MAX 3
#define RUN_SIZE_MAX 32
#define SMALL_NUMBER_MAX 32

/* Most numbers are small and little-endian, so a byte after a zero that is not one starts a field.
 */
static size_t find_field(const uint8_t *data, size_t size, size_t at)
{
    while (at + 1 < size && (data[at] == 0 || (at > 0 && data[at - 1] != 0)))
        at++;
    return at;
}

static void write_extreme(uint8_t *to, size_t room, uint64_t *random)
{
    size_t size = (size_t)2 << random_below(random, 3);
    uint64_t top_bit = (uint64_t)1 << (8 * size - 1);
    uint64_t edge = random_below(random, 4) ? 0 : top_bit;
    uint64_t distance = random_below(random, 3) << 3 * random_below(random, 4);
    uint8_t bytes[sizeof edge];
    store_u64(bytes, edge - distance);
    memcpy(to, bytes, min_u64(size, room));
}

static size_t change(uint8_t *data, size_t size, size_t capacity, uint64_t *random)
{
    size_t at = random_below(random, size);
    size_t other = random_below(random, size);
    size_t field = find_field(data, size, at);
    size_t run = 1 + random_below(random, min_u64(size - max_u64(at, other), RUN_SIZE_MAX));
    switch (random_below(random, 10)) {
    case 0:
        write_extreme(data + at, size - at, random);
        return size;
    case 1:
    case 2:
        write_extreme(data + field, size - field, random);
        return size;
    case 3:
    case 4:
        data[field] = (uint8_t)random_below(random, SMALL_NUMBER_MAX);
        return size;
    case 5:
        data[at] = (uint8_t)(data[at] + random_below(random, 9) - 4);
        return size;
    case 6:
        data[at] ^= (uint8_t)(1U << random_below(random, 8));
        return size;
    case 7:
        memmove(data + at, data + other, run);
        return size;
    case 8:
        run = min_u64(run, size - 1);
        memmove(data + at, data + at + run, size - at - run);
        return size - run;
    default:
        run = min_u64(run, capacity - size);
        memmove(data + at + run, data + at, size - at);
        return size + run;
    }
}

size_t mutate(uint8_t *data, size_t size, size_t capacity, uint64_t *random)
{
    for (uint64_t left = 1 + random_below(random, CHANGES_MAX); left > 0; left--)
        size = change(data, size, capacity, random);
    return size;
}

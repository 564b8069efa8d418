#include "tests/sim/registers.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/base/bytes.h"
#include "common/base/checksum.h"
#include "common/base/random.h"
#include "tests/sim/trace.h"

#define DIGITS 8
#define LONG_KEY_PADDING 300

static void append_number(struct key *key, char prefix, uint64_t number)
{
    key->text[key->size++] = prefix;
    for (unsigned digit = DIGITS; digit-- > 0;)
        key->text[key->size++] = (char)('a' + (number >> 4 * digit & 15));
}

struct key register_bound(uint64_t reg)
{
    struct key key = {.size = 0};
    append_number(&key, 'k', reg);
    return key;
}

struct key register_key(uint64_t reg, uint64_t version)
{
    struct key key = register_bound(reg);
    if (register_moves(reg))
        append_number(&key, '/', version);
    if (reg % 7 == 3) {
        memset(key.text + key.size, '-', LONG_KEY_PADDING);
        key.size += LONG_KEY_PADDING;
    }
    return key;
}

static uint64_t seal_of(struct slice value, uint64_t reg, uint64_t version)
{
    return checksum(slice_of(value.data + VALUE_HEADER_SIZE, value.size - VALUE_HEADER_SIZE),
                    reg << 32 ^ version);
}

void register_fill(struct buffer *value, uint64_t reg, uint64_t version, size_t offset, size_t size)
{
    size_t growth = excess(offset + size, value->size);
    memset(buffer_extend(value, growth), 0, growth);
    uint64_t random = version;
    for (size_t done = 0; done < size; done += 8) {
        uint64_t word = random_next(&random);
        memcpy(value->data + offset + done, &word, min_u64(8, size - done));
    }
    store_u64(value->data, version);
    store_u64(value->data + 8, seal_of(buffer_slice(value), reg, version));
}

struct key_access register_parse(struct slice key, struct slice value)
{
    struct key_access access = {0};
    for (size_t i = 1; i <= DIGITS && i < key.size; i++)
        access.key = access.key << 4 | (uint8_t)(key.data[i] - 'a');
    REQUIRE(value.size >= VALUE_HEADER_SIZE, "register %" PRIx64 " is too short", access.key);
    access.seen = load_u64(value.data);
    struct key expected = register_key(access.key, access.seen);
    REQUIRE(slice_equal(key, key_slice(&expected)) &&
                load_u64(value.data + 8) == seal_of(value, access.key, access.seen),
            "register %" PRIx64 " has bytes that #%" PRIu64 " did not write", access.key,
            access.seen);
    return access;
}

void span_add(struct span *span, struct slice key, struct slice value)
{
    struct key_access access = register_parse(key, value);
    size_t index = access.key - span->first;
    REQUIRE(index < span->count, "a read strayed to register %" PRIx64, access.key);
    for (size_t i = 0; i < span->count; i++)
        REQUIRE(span->versions[i] == 0 || (span->reverse ? i > index : i < index),
                "a range gave register %" PRIx64 " twice, or out of order", access.key);
    span->versions[index] = access.seen;
    span->values[index] = value;
}

void span_record(const struct span *span, struct attempt *attempt)
{
    for (size_t i = 0; i < span->count; i++) {
        const struct key_access *earlier = attempt_access(attempt, span->first + i);
        if (!earlier)
            attempt_read(attempt, span->first + i, span->versions[i]);
        else
            REQUIRE(span->versions[i] == (earlier->writes ? attempt->id : earlier->seen),
                    "register %" PRIx64 " changed under #%" PRIu64, earlier->key, attempt->id);
    }
}

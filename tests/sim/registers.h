/* How the transcript's keys, called registers here, are laid out in the store.
 *
 * A value holds its version and a checksum, so that any mix of writes shows. A few registers are
 * shared and rewritten; every other one of those moves, by putting its version in its key, so that
 * each write is a delete and an insert. The rest are receipts: each client's own, written once. */
#pragma once

#include "client/cli/drill/transcript.h"

#define SHARED_REGISTERS 8
#define VALUE_HEADER_SIZE 16
#define SPAN_MAX 8
#define COUNTER_KEY "counter"

struct key {
    char text[400];
    size_t size;
};

static inline struct slice key_slice(const struct key *key)
{
    return slice_of(key->text, key->size);
}

static inline uint64_t receipt_register(size_t client, uint64_t number)
{
    return (uint64_t)(client + 1) << 24 | number;
}

static inline bool register_moves(uint64_t reg)
{
    return reg < SHARED_REGISTERS && reg % 2 == 1;
}

struct key register_key(uint64_t reg, uint64_t version);

/* After the keys of all lower registers, and no later than any of this one. */
struct key register_bound(uint64_t reg);

/* Replaces `size` bytes from `offset` on, which is past the header, and renews the header. The
 * value grows as it would by a patch. */
void register_fill(struct buffer *value, uint64_t reg, uint64_t version, size_t offset,
                   size_t size);

/* The register and version of a stored pair. Fails the run unless the pair is sound. */
struct key_access register_parse(struct slice key, struct slice value);

/* What one read found in neighbouring registers. */
struct span {
    uint64_t first;
    size_t count;
    bool reverse;
    uint64_t versions[SPAN_MAX];
    struct slice values[SPAN_MAX]; /* borrowed */
};

/* Fails the run if the pair is out of range or out of order. */
void span_add(struct span *span, struct slice key, struct slice value);

/* Notes the read. Where the attempt had read or written a register, it must see that again. */
void span_record(const struct span *span, struct attempt *attempt);

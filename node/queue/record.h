/* A log record: one transaction, in the same bytes in every member's ring and queue.
 *
 * An LSN is a byte position in the log. A record starts at its `lsn`; the position just past it is
 * the LSN that its commit waits for. The body belongs to the transaction engine. */
#pragma once

#include "common/base/bytes.h"

#define RECORD_HEADER_SIZE 32
#define RECORD_ALIGNMENT 8
#define RECORD_LSN_OFFSET 8

struct record {
    uint64_t lsn;
    uint64_t view_id;
    size_t size; /* with header and padding */
    struct slice body;
};

static inline size_t record_size(size_t body_size)
{
    return (RECORD_HEADER_SIZE + body_size + RECORD_ALIGNMENT - 1) &
           ~(size_t)(RECORD_ALIGNMENT - 1);
}

/* Finishes the record at `at`, whose body is in place. Its checksum covers the LSN and the view ID,
 * and is seeded with the cluster ID. */
void record_seal(uint8_t *at, uint64_t lsn, uint64_t view_id, size_t body_size,
                 uint64_t cluster_id);

struct record_run {
    size_t size;   /* of the whole records */
    size_t wanted; /* the size of the next, as far as it shows; 0 if it is invalid */
};

/* Measures the records of this cluster that `bytes` begin with, from `lsn` on. */
struct record_run record_check_run(struct slice bytes, uint64_t lsn, uint64_t cluster_id,
                                   size_t record_size_max);

/* Takes the first from a run of records that were checked. False at the end. */
static inline bool record_next(struct slice *run, struct record *record)
{
    if (run->size == 0)
        return false;
    size_t body_size = load_u32(run->data + 24);
    *record = (struct record){
        .lsn = load_u64(run->data + RECORD_LSN_OFFSET),
        .view_id = load_u64(run->data + 16),
        .size = record_size(body_size),
        .body = slice_of(run->data + RECORD_HEADER_SIZE, body_size),
    };
    INVARIANT(record->size <= run->size);
    *run = slice_of(run->data + record->size, run->size - record->size);
    return true;
}

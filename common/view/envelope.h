/* The wrapping of a ZooKeeper record: a tag, a format version, the fields, and a checksum. */
#pragma once

#include "common/base/bytes.h"
#include "common/base/error.h"

struct envelope {
    const char *name; /* for errors */
    uint32_t tag;
    uint16_t format;
};

/* Returns what envelope_end needs. */
size_t envelope_begin(const struct envelope *envelope, struct buffer *out);
void envelope_end(struct buffer *out, size_t start);

/* Checks the wrapping, and points `fields` at what is inside. */
bool envelope_open(const struct envelope *envelope, struct slice record, struct reader *fields,
                   struct error *error);

/* Checks that the fields made sense and were all read. */
bool envelope_close(const struct envelope *envelope, const struct reader *fields,
                    struct error *error);

/* The stream that carries a checkpoint to another store: a header, the note, an index, and each
 * page after its id, in rising order. Every part is followed by a checksum that is seeded with the
 * one before, so parts cannot be lost, repeated, or mixed with those of another stream.
 *
 * The index has an entry for every id, used or not. A reader's page table grows with the highest
 * id, so this is what keeps a short stream from making it allocate much. Pure functions. */
#pragma once

#include "node/storage/root.h"

#define EXPORT_FORMAT 1
#define EXPORT_SEAL_BYTES sizeof(uint64_t)
#define EXPORT_HEADER_BYTES (28 + STORE_TREES * sizeof(uint64_t))
#define EXPORT_PAGE_BYTES (sizeof(uint32_t) + PAGE_BYTES)
#define EXPORT_INDEX_ENTRY_BYTES sizeof(uint64_t)

uint64_t export_pages_offset(const struct root *root);
uint64_t export_size(const struct root *root);

/* The header carries the root's page limit, page count, note size and item counts. */
void export_append_header(struct buffer *out, const struct root *root);
bool export_read_header(struct slice header, struct root *root, struct error *error);

/* Appends the checksum of what `part` holds. `chain` starts at 0. */
void export_seal(struct buffer *part, uint64_t *chain);
bool export_check_seal(struct slice sealed_part, uint64_t *chain, struct error *error);

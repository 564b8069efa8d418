/* The sending end of a checkpoint copy. It reads the pinned checkpoint on a thread of its own, a
 * chunk ahead, so that a joining node never makes its source wait for the disk. Main loop only. */
#pragma once

#include "common/seam/runtime.h"
#include "node/storage/snapshot.h"

struct copy_reader;

/* Takes the snapshot. `changed` is posted whenever a chunk has been read. */
struct copy_reader *copy_reader_new(struct runtime *runtime, struct snapshot *snapshot,
                                    size_t chunk_size, struct task *changed);

/* NULL is allowed. */
void copy_reader_free(struct copy_reader *reader);

/* Up to `limit` of the next bytes, valid until the next call; none if the disk is behind. */
bool copy_reader_take(struct copy_reader *reader, size_t limit, struct slice *bytes,
                      struct error *error);

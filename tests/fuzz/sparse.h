/* Files as a fuzzer's input. They are mostly zeros, so an input lists only the rest, and nearly
 * every mutation meets a field that matters. Each entry is a file's number (1), an offset (4), a
 * size (1) and that many bytes; with no bytes, it sets the file's length. One thread. */
#pragma once

#include "common/base/bytes.h"
#include "common/seam/disk.h"

/* In both, `names` ends with NULL. */
void sparse_pack(struct disk *disk, const char *const *names, struct buffer *seed);
void sparse_unpack(struct reader *input, struct disk *disk, const char *const *names);

/* Makes a data directory from a backup: the first node of a new cluster, with the backup's keys and
 * nothing else of its past. The identity is written last, and no node serves pages without one.
 * One thread at a time; the call blocks. */
#pragma once

#include "node/archive.h"

struct restore {
    uint64_t cluster_id; /* both are new, and not 0 */
    uint64_t node_id;
    uint64_t key_count; /* the result */
};

/* The archive has been verified. `disk` is locked and has no data, and is left so on failure. */
bool restore_archive(const struct archive *archive, struct disk *disk, struct restore *restore,
                     struct error *error);

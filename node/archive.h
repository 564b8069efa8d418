/* The file that `catena backup` writes: a header, and then the export of a checkpoint.
 * docs/storage.md gives the format. One thread at a time; the calls block. */
#pragma once

#include "node/storage/export_file.h"

#define ARCHIVE_FORMAT 1
#define ARCHIVE_HEADER_SIZE 44

struct archive_header {
    uint64_t cluster_id;
    uint64_t taken_ms; /* Unix time */
    uint64_t export_size;
};

struct archive {
    struct archive_header header;
    uint64_t lsn;
    struct export_file export;
    uint64_t seal;
};

void archive_append_header(const struct archive_header *header, struct buffer *out);

/* True if the file begins as a backup does, whole or not. */
bool archive_is_recognised(struct file *file);

/* Opens the file and checks all of it, writing nothing. `name` and `meter`, which may be NULL, last
 * until archive_close. That is harmless after a failure. */
bool archive_verify(struct archive *archive, struct disk *disk, const char *name,
                    const struct meter *meter, struct error *error);
void archive_close(struct archive *archive);

/* An export that lies in a file: checking it where it is, and making a page file of it. One thread
 * at a time; the calls block. */
#pragma once

#include "node/storage/meter.h"
#include "node/storage/store.h"

struct export_file {
    struct file *file;
    const char *name; /* for messages */
    uint64_t offset;
    uint64_t size;
    const struct meter *meter;
};

/* Checks all that store_check does, and writes nothing. `visit` sees every item, and may end the
 * check early. The caller frees `note`. `seal` is a checksum of the whole export. */
bool export_file_check(const struct export_file *export, store_visit_fn *visit, void *context,
                       struct buffer *note, uint64_t *seal, struct error *error);

/* Makes it the page file of a disk that has no store open, unless it has changed since the check
 * that gave `seal`. */
bool export_file_install(const struct export_file *export, uint64_t seal, struct disk *disk,
                         struct error *error);

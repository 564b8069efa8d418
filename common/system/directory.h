/* The real disk: one directory, whose files only their owner can read. Any thread. */
#pragma once

#include "common/seam/disk.h"

/* With `create`, makes the directory and its parents where they are missing, durably. Without it,
 * a missing directory is ERROR_NOT_FOUND. Takes no lock. */
struct disk *directory_open(const char *path, bool create, struct error *error);

/* Opens a directory that must exist. `*other` is NULL if the path is empty, or leads to `first`. */
bool directory_open_other(const char *path, struct disk *first, struct disk **other,
                          struct error *error);

/* Releases the lock, if it was taken. Every file has been closed. NULL is allowed. */
void directory_close(struct disk *disk);

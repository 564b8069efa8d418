/* The few things that a local cluster does to files and folders. Any thread; they block. */
#pragma once

#include <limits.h>

#include "common/base/error.h"
#include "common/base/slice.h"

/* Formats a path, which the caller knows to fit, and returns it. */
const char *files_path(char path[PATH_MAX], const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* With its parents, where they are missing. */
bool files_make_directory(const char *path, struct error *error);

/* Atomic and durable. */
bool files_replace(const char *directory, const char *name, struct slice contents,
                   struct error *error);

/* Leaves the directory itself, which may be a mount point. Harmless if there is none. */
bool files_empty_directory(const char *path, struct error *error);

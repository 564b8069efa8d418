/* A secret that is kept in a file of its own. Any thread; it blocks. */
#pragma once

#include <stddef.h>

#include "common/base/error.h"
#include "common/seam/runtime.h"

/* Takes the file's one line, without its end, and pads it with zeros to `size`. No error quotes
 * the contents. */
bool secret_file_read(const char *path, char *secret, size_t size, struct error *error);

/* For the settings KEY, which is in `secret`, and KEY_file, which is `path`. Reads the file if
 * there is one. */
bool secret_file_apply(const char *key, const char *path, char *secret, size_t size,
                       struct error *error);

/* True, with a warning's text, if every user of the host may read or change the file. Its group
 * may, since that is a way to share it with a service. */
bool secret_file_is_exposed(const char *path, struct error *warning);
void secret_file_warn_if_exposed(const char *path, struct runtime *runtime);

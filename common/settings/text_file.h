/* A small text file, however an editor saved it. Any thread; it blocks. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

/* Appends the text, and a terminating zero outside the size. UTF-16 and UTF-32 become UTF-8, every
 * line ends with '\n' alone, typographic quotes and spaces become plain ones, and invisible marks
 * go. Bytes of a legacy code page are left as they are. */
bool text_file_read(const char *path, struct buffer *text, struct error *error);

bool text_is_utf8(struct slice text);

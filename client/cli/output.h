/* Printing what users or other hosts wrote, so that no byte of it can act on a terminal or break a
 * line of output; and telling how long work is going. Main thread only. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "common/base/buffer.h"
#include "common/base/error.h"

#define SIZE_TEXT_SIZE 24

/* Printable UTF-8 stays as it is. A backslash becomes \\, and other bytes \n, \r, \t or \xHH. */
void output_escape(struct slice bytes, struct buffer *out);
bool output_unescape(const char *text, struct buffer *out, struct error *error);

void output_bytes(FILE *stream, struct slice bytes);

/* Prints a line, escaped. */
void output_line(FILE *stream, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Asks for leave to go on, and fails unless standard input says yes. */
bool output_confirm(struct error *error);

/* As the member NAME if the bytes are UTF-8, and else in hexadecimal as NAME_hex. */
void output_put_bytes(json_t *object, const char *name, struct slice bytes);

/* Prints the value as one line of ASCII, and frees it. */
void output_json(json_t *value);

/* "1.5 GiB" */
const char *output_size(uint64_t size, char text[SIZE_TEXT_SIZE]);

/* Quick work stays silent. Slow work gets a line on standard error when there is news, but at most
 * one a second. */
struct progress {
    uint64_t next_ms;
    char shown[512];
};

struct progress output_progress_start(void);
void output_progress(struct progress *progress, const char *text);

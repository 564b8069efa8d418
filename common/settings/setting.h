/* One setting, described as data, and its value to and from text. A table of these drives the
 * file, the flags and the help of a program, so the three cannot disagree. Any thread. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/numbers.h"

/* With the type of the field that holds each. */
enum setting_type {
    SETTING_TEXT,     /* char[] */
    SETTING_NUMBER,   /* uint64_t */
    SETTING_SIZE,     /* uint64_t bytes; k, m, g and t are powers of 1024, however they are spelt */
    SETTING_DURATION, /* uint64_t milliseconds; ms, s, m or h may follow */
    SETTING_FRACTION, /* double, from 0 to 1 */
    SETTING_CHOICE,   /* an enum, as an index into `choices` */
    SETTING_SWITCH,   /* bool; its flag needs no value */
    SETTING_LIST,     /* struct buffer; each use appends a text and its terminating zero */
};

struct setting {
    const char *name; /* lower case, with underscores */
    enum setting_type type;
    size_t offset; /* of the field, in the struct of values */
    size_t size;
    const char *initial; /* the default, as a user would write it; NULL leaves the field zero */
    const char *help;
    uint64_t minimum;
    uint64_t maximum;
    const char *const *choices;                      /* ends with NULL */
    bool (*check)(const char *text, struct error *); /* of a text; may be NULL */
    const char *placeholder;                         /* what help calls the value, as in "HOST" */
    bool secret; /* a text that is never shown, and is wiped from the command line */
};

/* The first four members of a struct setting. */
#define SETTING_FIELD(key, kind, owner, field)                       \
    .name = (key), .type = (kind), .offset = offsetof(owner, field), \
    .size = sizeof(((owner *)0)->field)

#define DURATION_MAX_MS ((uint64_t)365 * 24 * 3600 * 1000)

/* Leaves the field alone if it fails. The error does not name the setting. */
bool setting_parse(const struct setting *setting, void *values, const char *text,
                   struct error *error);

/* Appends the value, in a form that setting_parse takes back. Not for lists. */
void setting_format(const struct setting *setting, const void *values, struct buffer *out);

/* The one way to report an operating error: return false (or NULL) and fill in a struct error. */
#pragma once

#include <stdbool.h>

enum error_kind {
    ERROR_NONE,
    ERROR_INVALID,      /* bad input or settings */
    ERROR_NOT_FOUND,    /* no such file */
    ERROR_BUSY,         /* another process has it */
    ERROR_NO_SPACE,     /* may pass when space returns */
    ERROR_IO,           /* the device or the system failed */
    ERROR_DAMAGED,      /* stored or received bytes fail their checks */
    ERROR_INCOMPATIBLE, /* a newer format, or another cluster */
    ERROR_DENIED,       /* a password is missing or wrong */
};

struct error {
    enum error_kind kind;
    char text[400]; /* the cause and, where there is one, the remedy */
};

void error_format(struct error *error, enum error_kind kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* The same, with the kind and the end of the text taken from an errno value. */
void error_format_system(struct error *error, int number, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Both are false, for `return FAIL(error, kind, ...)`. */
#define FAIL(...) (error_format(__VA_ARGS__), false)
#define FAIL_SYSTEM(...) (error_format_system(__VA_ARGS__), false)

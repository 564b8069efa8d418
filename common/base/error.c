#include "common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void error_format(struct error *error, enum error_kind kind, const char *format, ...)
{
    char text[sizeof error->text]; /* the arguments may include the old text */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    error->kind = kind;
    memcpy(error->text, text, strlen(text) + 1);
}

static enum error_kind kind_of(int number)
{
    switch (number) {
    case ENOENT:
        return ERROR_NOT_FOUND;
    case ENOSPC:
    case EDQUOT:
        return ERROR_NO_SPACE;
    case EADDRINUSE:
    case EBUSY:
        return ERROR_BUSY;
    default:
        return ERROR_IO;
    }
}

void error_format_system(struct error *error, int number, const char *format, ...)
{
    char action[sizeof error->text];
    char reason[128];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(action, sizeof action, format, arguments);
    va_end(arguments);
    error_format(error, kind_of(number), "%s: %s", action,
                 strerror_r(number, reason, sizeof reason));
}

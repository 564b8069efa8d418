#include "common/seam/runtime.h"

#include <stdarg.h>
#include <stdio.h>

void runtime_log(struct runtime *runtime, enum severity severity, const char *event,
                 const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    char escaped[4 * sizeof text];
    char *end = escaped;
    for (const char *at = text; *at; at++) {
        unsigned char byte = (unsigned char)*at;
        if (byte < ' ' || byte == 0x7f)
            end += snprintf(end, sizeof "\\x00", "\\x%02x", byte);
        else
            *end++ = *at;
    }
    *end = '\0';
    runtime->ops->log(runtime, severity, event, escaped);
}

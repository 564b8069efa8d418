#include "client/cli/output.h"

#include <ctype.h>
#include <locale.h>
#include <stdarg.h>
#include <stdlib.h>
#include <strings.h>
#include <wchar.h>
#include <wctype.h>

#include "client/cli/waiting.h"

#define PROGRESS_QUIET_MS 2000
#define PROGRESS_INTERVAL_MS 1000

static const char special_bytes[] = "\\\n\r\t";
static const char special_letters[] = "\\nrt";

/* The size of the character at the start, if it shows as itself; else 0. Those of no width are left
 * out, as some of them turn the text around. */
static size_t visible_size(struct slice bytes)
{
    if (bytes.data[0] < 0x80)
        return bytes.data[0] >= ' ' && bytes.data[0] != 0x7f && bytes.data[0] != '\\';
    wchar_t character;
    size_t size = mbrtowc(&character, (const char *)bytes.data, bytes.size, &(mbstate_t){0});
    if (size > bytes.size)
        return 0;
    bool combines = iswctype((wint_t)character, wctype("combining"));
    return wcwidth(character) > 0 || combines ? size : 0;
}

void output_escape(struct slice bytes, struct buffer *out)
{
    static locale_t utf8;
    if (!utf8)
        utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    locale_t before = uselocale(utf8);
    while (bytes.size) {
        size_t size = visible_size(bytes);
        const char *special = bytes.data[0] ? strchr(special_bytes, bytes.data[0]) : NULL;
        if (size)
            buffer_append(out, slice_of(bytes.data, size));
        else if (special)
            buffer_format(out, "\\%c", special_letters[special - special_bytes]);
        else
            buffer_format(out, "\\x%02x", bytes.data[0]);
        size += size == 0;
        bytes = slice_of(bytes.data + size, bytes.size - size);
    }
    uselocale(before);
}

bool output_unescape(const char *text, struct buffer *out, struct error *error)
{
    while (*text) {
        uint8_t *byte = buffer_extend(out, 1);
        if (*text != '\\') {
            *byte = (uint8_t)*text++;
            continue;
        }
        const char *special = text[1] ? strchr(special_letters, text[1]) : NULL;
        if (special) {
            *byte = (uint8_t)special_bytes[special - special_letters];
            text += 2;
        } else if (text[1] == 'x' && isxdigit((uint8_t)text[2]) && isxdigit((uint8_t)text[3])) {
            *byte = (uint8_t)strtoul((char[]){text[2], text[3], '\0'}, NULL, 16);
            text += 4;
        } else {
            return FAIL(error, ERROR_INVALID, "'%.4s' is none of \\\\, \\n, \\r, \\t and \\xHH",
                        text);
        }
    }
    return true;
}

void output_bytes(FILE *stream, struct slice bytes)
{
    struct buffer escaped = {0};
    output_escape(bytes, &escaped);
    if (escaped.size)
        fwrite(escaped.data, 1, escaped.size, stream);
    buffer_free(&escaped);
}

void output_line(FILE *stream, const char *format, ...)
{
    char line[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    output_bytes(stream, slice_of_text(line));
    fputc('\n', stream);
}

bool output_confirm(struct error *error)
{
    fputs("Type yes to go on: ", stderr);
    char answer[16] = "";
    if (!fgets(answer, sizeof answer, stdin))
        fputc('\n', stderr);
    answer[strcspn(answer, "\r\n")] = '\0';
    return strcasecmp(answer, "yes") == 0 || strcasecmp(answer, "y") == 0 ||
           FAIL(error, ERROR_INVALID, "nothing was changed; answer yes, or give --yes");
}

void output_put_bytes(json_t *object, const char *name, struct slice bytes)
{
    json_t *text = json_stringn(bytes.size ? (const char *)bytes.data : "", bytes.size);
    if (text) {
        json_object_set_new(object, name, text);
        return;
    }
    char hex_name[64];
    struct buffer hex = {0};
    snprintf(hex_name, sizeof hex_name, "%s_hex", name);
    for (size_t i = 0; i < bytes.size; i++)
        buffer_format(&hex, "%02x", bytes.data[i]);
    json_object_set_new(object, hex_name, json_stringn((char *)hex.data, hex.size));
    buffer_free(&hex);
}

void output_json(json_t *value)
{
    INVARIANT(value);
    json_dumpf(value, stdout, JSON_ENSURE_ASCII | JSON_ENCODE_ANY);
    putchar('\n');
    json_decref(value);
}

const char *output_size(uint64_t size, char text[SIZE_TEXT_SIZE])
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    size_t unit = 0;
    double amount = (double)size;
    for (; amount >= 1024 && unit + 1 < COUNT_OF(units); unit++)
        amount /= 1024;
    snprintf(text, SIZE_TEXT_SIZE, "%.*f %s", unit > 0, amount, units[unit]);
    return text;
}

struct progress output_progress_start(void)
{
    return (struct progress){.next_ms = monotonic_ms() + PROGRESS_QUIET_MS};
}

void output_progress(struct progress *progress, const char *text)
{
    if (monotonic_ms() < progress->next_ms ||
        strncmp(text, progress->shown, sizeof progress->shown - 1) == 0)
        return;
    snprintf(progress->shown, sizeof progress->shown, "%s", text);
    progress->next_ms = monotonic_ms() + PROGRESS_INTERVAL_MS;
    output_line(stderr, "%s...", text);
}

#include "common/settings/text_file.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>

#include "common/base/numbers.h"

#define FILE_SIZE_MAX MIB

static const struct replacement {
    const char *from;
    const char *to;
} replacements[] = {
    {"\r\n", "\n"},  {"\r", "\n"},    {"\x1a", ""},     {"\ufeff", ""},
    {"\u200b", ""},  {"\u00a0", " "}, {"\u202f", " "},  {"\u3000", " "},
    {"\u2018", "'"}, {"\u2019", "'"}, {"\u201c", "\""}, {"\u201d", "\""},
};

static bool starts_with(struct slice bytes, const char *prefix, size_t size)
{
    return bytes.size >= size && memcmp(bytes.data, prefix, size) == 0;
}

/* By the byte-order mark, or else by the zeros beside a first character that is ASCII. */
static const char *wide_encoding(struct slice bytes)
{
    if (starts_with(bytes, "\xff\xfe\0\0", 4))
        return "UTF-32LE";
    if (starts_with(bytes, "\0\0\xfe\xff", 4))
        return "UTF-32BE";
    if (starts_with(bytes, "\xfe\xff", 2) || starts_with(bytes, "\0", 1))
        return "UTF-16BE";
    if (starts_with(bytes, "\xff\xfe", 2) || (bytes.size > 1 && bytes.data[1] == 0))
        return "UTF-16LE";
    return NULL;
}

static bool convert_to_utf8(const char *encoding, struct slice bytes, struct buffer *out)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    size_t room = 2 * bytes.size;
    char *from = (char *)bytes.data;
    char *to = (char *)buffer_reserve(out, room);
    bool converted = iconv(converter, &from, &bytes.size, &to, &room) != (size_t)-1;
    out->size = (size_t)(to - (char *)out->data);
    iconv_close(converter);
    return converted;
}

bool text_is_utf8(struct slice text)
{
    struct buffer copy = {0};
    bool valid = text.size == 0 || convert_to_utf8("UTF-8", text, &copy);
    buffer_free(&copy);
    return valid;
}

static void append_plain(struct buffer *text, struct slice rest)
{
    while (rest.size) {
        struct slice plain = slice_of(rest.data, 1);
        size_t taken = 1;
        for (size_t i = 0; i < COUNT_OF(replacements); i++) {
            if (starts_with(rest, replacements[i].from, strlen(replacements[i].from))) {
                plain = slice_of_text(replacements[i].to);
                taken = strlen(replacements[i].from);
                break;
            }
        }
        buffer_append(text, plain);
        rest = slice_of(rest.data + taken, rest.size - taken);
    }
    *buffer_reserve(text, 1) = '\0';
}

static bool read_whole(const char *path, struct buffer *bytes, struct error *error)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return FAIL_SYSTEM(error, errno, "cannot open %s", path);
    bytes->size = fread(buffer_reserve(bytes, FILE_SIZE_MAX + 1), 1, FILE_SIZE_MAX + 1, file);
    int number = ferror(file) ? errno : 0;
    fclose(file);
    if (number)
        return FAIL_SYSTEM(error, number, "cannot read %s", path);
    if (bytes->size > FILE_SIZE_MAX)
        return FAIL(error, ERROR_INVALID, "%s is over 1 MiB, too large for settings", path);
    return true;
}

bool text_file_read(const char *path, struct buffer *text, struct error *error)
{
    struct buffer bytes = {0};
    struct buffer converted = {0};
    bool done = read_whole(path, &bytes, error);
    if (done) {
        const char *encoding = wide_encoding(buffer_slice(&bytes));
        done = !encoding || convert_to_utf8(encoding, buffer_slice(&bytes), &converted);
        struct slice narrow = buffer_slice(encoding ? &converted : &bytes);
        if (!done || (narrow.size && memchr(narrow.data, 0, narrow.size)))
            done = FAIL(error, ERROR_INVALID, "%s is not text; save it as UTF-8", path);
        else
            append_plain(text, narrow);
    }
    buffer_free(&bytes);
    buffer_free(&converted);
    return done;
}

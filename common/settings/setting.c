#include "common/settings/setting.h"

#include <ctype.h>
#include <inttypes.h>
#include <strings.h>

#include "common/settings/nearest.h"

#define DECIMAL_SCALE 1000000 /* six places */

/* `names` are between spaces, and the first is the one that gets printed. Smallest unit first. */
struct unit {
    const char *names;
    uint64_t factor;
};

struct measure {
    const struct unit *units;
    size_t unit_count;
    const char *expected;
};

static const struct unit size_units[] = {
    {"B byte bytes", 1},  {"KiB k kb ki", KIB},        {"MiB m mb mi", MIB},
    {"GiB g gb gi", GIB}, {"TiB t tb ti", 1024 * GIB},
};
static const struct unit duration_units[] = {
    {"ms msec millisecond milliseconds", 1},
    {"s sec second seconds", 1000},
    {"min m minute minutes", 60 * 1000},
    {"h hour hours", 3600 * 1000},
};
static const struct measure measures[] = {
    [SETTING_NUMBER] = {NULL, 0, "a whole number"},
    [SETTING_SIZE] = {size_units, COUNT_OF(size_units), "a size such as 512MB or 2g"},
    [SETTING_DURATION] = {duration_units, COUNT_OF(duration_units),
                          "milliseconds, or a time such as 30s"},
};

struct decimal {
    uint64_t whole; /* UINT64_MAX if it is larger */
    uint64_t millionths;
    bool has_point;
};

/* Not strtod, whose decimal point follows the locale of whichever program links this. */
static bool take_decimal(const char **text, struct decimal *decimal)
{
    const char *at = *text + (**text == '+');
    size_t digits = 0;
    *decimal = (struct decimal){0};
    for (; isdigit((unsigned char)*at); at++, digits++) {
        if (__builtin_mul_overflow(decimal->whole, 10, &decimal->whole) ||
            __builtin_add_overflow(decimal->whole, (uint64_t)(*at - '0'), &decimal->whole))
            decimal->whole = UINT64_MAX;
    }
    decimal->has_point = *at == '.';
    at += decimal->has_point;
    for (uint64_t place = DECIMAL_SCALE / 10; isdigit((unsigned char)*at); place /= 10, digits++)
        decimal->millionths += place * (uint64_t)(*at++ - '0');
    *text = at + strspn(at, " \t");
    return digits > 0;
}

static bool is_among(const char *word, const char *words)
{
    for (size_t size; (size = strcspn(words, " ")) > 0; words += size + (words[size] == ' ')) {
        if (strlen(word) == size && strncasecmp(word, words, size) == 0)
            return true;
    }
    return false;
}

static void format_amount(const struct measure *measure, uint64_t amount, struct buffer *out)
{
    const struct unit *best = NULL;
    for (size_t i = 1; i < measure->unit_count; i++) {
        if (amount && amount % measure->units[i].factor == 0)
            best = &measure->units[i];
    }
    if (best)
        buffer_format(out, "%" PRIu64 "%.*s", amount / best->factor, (int)strcspn(best->names, " "),
                      best->names);
    else
        buffer_format(out, "%" PRIu64, amount);
}

static bool fail_range(const struct setting *setting, const char *text, bool too_small,
                       struct error *error)
{
    struct buffer bound = {0};
    format_amount(&measures[setting->type], too_small ? setting->minimum : setting->maximum,
                  &bound);
    error_format(error, ERROR_INVALID, "'%.60s' is too %s; the %s is %s", text,
                 too_small ? "small" : "large", too_small ? "least" : "most", (char *)bound.data);
    buffer_free(&bound);
    return false;
}

static bool parse_amount(const struct setting *setting, const char *text, uint64_t *field,
                         struct error *error)
{
    const struct measure *measure = &measures[setting->type];
    const char *unit = text;
    struct decimal decimal;
    bool is_number = take_decimal(&unit, &decimal);
    uint64_t factor = *unit ? 0 : 1;
    for (size_t i = 0; i < measure->unit_count; i++) {
        if (is_among(unit, measure->units[i].names))
            factor = measure->units[i].factor;
    }
    /* With no unit, "30.000" may well mean thirty thousand. */
    if (!is_number || factor == 0 || (factor == 1 && decimal.has_point))
        return FAIL(error, ERROR_INVALID, "expected %s, not '%.60s'", measure->expected, text);

    uint64_t amount;
    if (__builtin_mul_overflow(decimal.whole, factor, &amount) ||
        __builtin_add_overflow(amount, decimal.millionths * factor / DECIMAL_SCALE, &amount))
        return fail_range(setting, text, false, error);
    if (amount < setting->minimum || amount > setting->maximum)
        return fail_range(setting, text, amount < setting->minimum, error);
    *field = amount;
    return true;
}

static bool parse_fraction(const char *text, double *field, struct error *error)
{
    const char *rest = text;
    struct decimal decimal;
    bool is_number = take_decimal(&rest, &decimal);
    double value = (double)decimal.whole + (double)decimal.millionths / DECIMAL_SCALE;
    if (*rest == '%') {
        value /= 100;
        rest++;
    }
    if (!is_number || *rest || value > 1)
        return FAIL(error, ERROR_INVALID, "expected 0 to 1, such as 0.25, not '%.60s'", text);
    *field = value;
    return true;
}

static bool parse_choice(const struct setting *setting, const char *text, unsigned *field,
                         struct error *error)
{
    struct nearest nearest = nearest_to(text);
    struct buffer all = {0};
    for (unsigned i = 0; setting->choices[i]; i++) {
        if (strcasecmp(text, setting->choices[i]) == 0) {
            *field = i;
            buffer_free(&all);
            return true;
        }
        nearest_offer(&nearest, setting->choices[i]);
        buffer_format(&all, "%s%s", i ? ", " : "", setting->choices[i]);
    }
    error_format(error, ERROR_INVALID, "'%.60s' is not one of %s; the nearest is '%s'", text,
                 (char *)all.data, nearest.best);
    buffer_free(&all);
    return false;
}

static bool parse_switch(const char *text, bool *field, struct error *error)
{
    bool on = is_among(text, "yes true on 1");
    if (!on && !is_among(text, "no false off 0"))
        return FAIL(error, ERROR_INVALID, "expected yes or no, not '%.60s'", text);
    *field = on;
    return true;
}

static bool parse_text(const struct setting *setting, const char *text, char *field,
                       struct error *error)
{
    if (strlen(text) >= setting->size)
        return FAIL(error, ERROR_INVALID, "it is longer than %zu bytes", setting->size - 1);
    for (const char *at = text; *at; at++) {
        if ((unsigned char)*at < ' ')
            return FAIL(error, ERROR_INVALID, "it holds a control character");
    }
    if (!*text && setting->initial)
        return FAIL(error, ERROR_INVALID, "it is empty; the default is %s", setting->initial);
    if (*text && setting->check && !setting->check(text, error))
        return false;
    /* Zeros follow the text, so that fields can be compared as bytes. */
    memset(field, 0, setting->size);
    slice_copy(field, slice_of_text(text));
    return true;
}

bool setting_parse(const struct setting *setting, void *values, const char *text,
                   struct error *error)
{
    void *field = (char *)values + setting->offset;
    switch (setting->type) {
    case SETTING_TEXT:
        return parse_text(setting, text, field, error);
    case SETTING_FRACTION:
        INVARIANT(setting->size == sizeof(double));
        return parse_fraction(text, field, error);
    case SETTING_CHOICE:
        INVARIANT(setting->size == sizeof(unsigned));
        return parse_choice(setting, text, field, error);
    case SETTING_SWITCH:
        return parse_switch(text, field, error);
    case SETTING_LIST:
        buffer_append(field, slice_of(text, strlen(text) + 1));
        return true;
    default:
        INVARIANT(setting->size == sizeof(uint64_t));
        return parse_amount(setting, text, field, error);
    }
}

static void format_fraction(double value, struct buffer *out)
{
    uint64_t millionths = (uint64_t)(value * DECIMAL_SCALE + 0.5);
    uint64_t part = millionths % DECIMAL_SCALE;
    int places = 6;
    for (; part && part % 10 == 0; part /= 10)
        places--;
    buffer_format(out, "%" PRIu64, millionths / DECIMAL_SCALE);
    if (part)
        buffer_format(out, ".%0*" PRIu64, places, part);
}

void setting_format(const struct setting *setting, const void *values, struct buffer *out)
{
    const void *field = (const char *)values + setting->offset;
    INVARIANT(setting->type != SETTING_LIST);
    switch (setting->type) {
    case SETTING_TEXT:
        buffer_format(out, "%s", (const char *)field);
        break;
    case SETTING_FRACTION:
        format_fraction(*(const double *)field, out);
        break;
    case SETTING_CHOICE:
        buffer_format(out, "%s", setting->choices[*(const unsigned *)field]);
        break;
    case SETTING_SWITCH:
        buffer_format(out, "%s", *(const bool *)field ? "yes" : "no");
        break;
    default:
        format_amount(&measures[setting->type], *(const uint64_t *)field, out);
    }
}

/* Redis's commands on values that are numbers in decimal. */
#include <ctype.h>
#include <errno.h>
#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "node/server/edit.h"

/* Holds every digit of the largest long double. */
#define FLOAT_TEXT_SIZE (5 * KIB)

static void add(struct call *call, int64_t amount)
{
    int64_t sum;
    if (edit_increment(call, call->arguments[1], amount, &sum))
        resp_write_integer(&call->reply, sum);
}

static void increment(struct call *call)
{
    add(call, 1);
}

static void decrement(struct call *call)
{
    add(call, -1);
}

static void increment_by(struct call *call)
{
    int64_t amount;
    if (call_integer(call, call->arguments[2], &amount))
        add(call, amount);
}

static void decrement_by(struct call *call)
{
    int64_t amount;
    if (!call_integer(call, call->arguments[2], &amount))
        return;
    if (amount == INT64_MIN)
        call_fail(call, "ERR decrement would overflow");
    else
        add(call, -amount);
}

static bool parse_float(struct slice bytes, long double *number)
{
    char text[FLOAT_TEXT_SIZE];
    if (bytes.size == 0 || bytes.size >= sizeof text || isspace(bytes.data[0]))
        return false;
    slice_copy(text, bytes);
    text[bytes.size] = '\0';
    char *end;
    errno = 0;
    *number = strtold(text, &end);
    bool out_of_range = errno == ERANGE && (isinf(*number) || *number == 0);
    return end == text + bytes.size && !out_of_range && !isnan(*number);
}

/* As Redis does: 17 decimal places, less the zeros at the end. */
static struct slice format_float(char text[FLOAT_TEXT_SIZE], long double number)
{
    size_t size = (size_t)snprintf(text, FLOAT_TEXT_SIZE, "%.17Lf", number);
    while (text[size - 1] == '0')
        size--;
    struct slice digits = slice_of(text, text[size - 1] == '.' ? size - 1 : size);
    return slice_equal(digits, slice_of_text("-0")) ? slice_of_text("0") : digits;
}

static bool add_float(struct call *call, const struct finding *finding)
{
    long double number = 0;
    long double amount;
    if ((finding->exists && !parse_float(finding->value, &number)) ||
        !parse_float(call->arguments[2], &amount))
        return call_fail(call, "ERR value is not a valid float");
    if (!isfinite(number + amount))
        return call_fail(call, "ERR increment would produce NaN or Infinity");
    char text[FLOAT_TEXT_SIZE];
    struct slice sum = format_float(text, number + amount);
    resp_write_bulk(&call->reply, sum);
    return edit_set(call, call->arguments[1], sum, finding->item.info.expires_ms);
}

static void increment_by_float(struct call *call)
{
    struct finding finding;
    if (!items_read(call, call->arguments[1], 0, FLOAT_TEXT_SIZE, &finding))
        return;
    /* A program that embeds the node may have chosen a decimal comma. */
    locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);
    INVARIANT(plain);
    locale_t former = uselocale(plain);
    add_float(call, &finding);
    uselocale(former);
    freelocale(plain);
}

const struct command number_commands[] = {
    {"incr", 2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = increment,
     .syntax = "key", .summary = "Adds one to a key's 64-bit integer, which starts at 0."},
    {"decr", 2, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = decrement,
     .syntax = "key", .summary = "Subtracts one from a key's integer."},
    {"incrby", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = increment_by,
     .syntax = "key amount", .summary = "Adds to a key's integer."},
    {"decrby", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1}, .run = decrement_by,
     .syntax = "key amount", .summary = "Subtracts from a key's integer."},
    {"incrbyfloat", 3, COMMAND_WRITES | COMMAND_SIMPLE, .keys = {1, 1, 1},
     .run = increment_by_float, .syntax = "key amount",
     .summary = "Adds to a key's floating-point number."},
    {0},
};

/* A table of settings, and the three ways to fill in its struct of values: a file, flags, and a
 * string of options. Keys match in any letter case, with dashes or underscores. Every error says
 * where the mistake is and what would be right. Any thread. */
#pragma once

#include "common/settings/nearest.h"
#include "common/settings/setting.h"

struct settings_table {
    const struct setting *settings;
    size_t count;
    size_t values_size;
};

/* Zeroes the values, then sets every default. */
void settings_init(const struct settings_table *table, void *values);

/* NULL if there is none. */
const struct setting *settings_find(const struct settings_table *table, const char *key);

void settings_offer_names(const struct settings_table *table, struct nearest *nearest);

bool settings_set(const struct settings_table *table, void *values, const char *key,
                  const char *value, struct error *error);

/* Lines of `key = value`. A value may be in quotes, and # or ; begins a comment. A key that is
 * given two different values is an error. */
bool settings_read_file(const struct settings_table *table, void *values, const char *path,
                        struct error *error);

/* "key=value key='a value'"; NULL is allowed. */
bool settings_read_options(const struct settings_table *table, void *values, const char *options,
                           struct error *error);

/* Reads `--key value` or `--key=value` at *words, a list that ends with NULL, and steps past it.
 * Returns the setting that it set. */
const struct setting *settings_read_flag(const struct settings_table *table, void *values,
                                         char ***words, struct error *error);

/* Appends the lines of a file that gives these values, leaving out the defaults. */
void settings_write(const struct settings_table *table, const void *values, struct buffer *out);

/* Appends the name and the value of each setting that is no secret, each with a zero after it. */
void settings_list(const struct settings_table *table, const void *values, struct buffer *out);

/* Appends a blank and what the value looks like, as in " SIZE"; nothing for a switch. */
void setting_describe_value(const struct setting *setting, struct buffer *out);

/* Appends each flag with its help and default. */
void settings_describe(const struct settings_table *table, struct buffer *out);

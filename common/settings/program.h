/* What the programs have in common on the command line. These print. Main thread only. */
#pragma once

#include "common/settings/settings.h"

enum exit_status {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE,
};

struct program {
    const char *name;
    const char *summary;
    const struct settings_table *table;
};

/* Reads `[--config FILE] [--KEY VALUE]...`, where flags win over the file, and answers --help and
 * --version. `words` end with NULL. False if the program is to exit now, with `status`. */
bool program_configure(const struct program *program, char **words, void *values,
                       enum exit_status *status);

/* Prints "NAME: TEXT" to standard error, with control characters made harmless. */
void program_complain(const char *name, const struct error *error);

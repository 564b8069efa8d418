/* The verdicts of a series of drills as one HTML page, which runs no script and fetches nothing.
 * Main thread only. */
#pragma once

#include <stdio.h>

#include "client/cli/drill/verdict.h"

/* `picture` is of the chain before the first drill. The caller checks the stream for errors. */
void html_write_report(FILE *page, const struct picture *picture, const struct verdict *verdicts,
                       size_t count);

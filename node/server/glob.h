/* Redis's patterns: `*`, `?`, classes such as `[^a-c]`, and `\` to quote. Matching takes at most
 * the product of the two sizes. No state; any thread. */
#pragma once

#include "common/base/slice.h"

bool glob_matches(struct slice pattern, struct slice text);

/* The plain bytes that the pattern starts with, and so all its matches do. */
struct slice glob_prefix(struct slice pattern);

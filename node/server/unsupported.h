/* The Redis commands that Catena does not have, so that they are told apart from typing errors.
 * No state; any thread. */
#pragma once

#include "common/base/slice.h"

/* What the command belongs to, such as "hashes"; or NULL if the name is not Redis's. */
const char *unsupported_feature(struct slice name);

#include "common/base/invariant.h"

#include <stdio.h>
#include <stdlib.h>

void invariant_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "catena: broken invariant at %s:%d: %s\n", file, line, condition);
    abort();
}

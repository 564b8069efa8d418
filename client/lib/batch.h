/* A list of writes, kept as the arguments that BATCH will take, and the calls that commit one. A
 * single write is a batch of one. A zeroed struct is an empty batch. One thread at a time. */
#pragma once

#include "client/lib/write.h"

struct catena_batch {
    struct buffer arguments;
    size_t argument_count;
    size_t written_size;
    catena_status status; /* of the first write that could not be added */
    struct error cause;
};

/* Shows a meter's reports as the progress of a command. Main thread only. */
#pragma once

#include "client/cli/output.h"
#include "node/storage/meter.h"

struct metering {
    struct meter meter;
    struct progress progress;
};

/* `metering` must not move afterwards. */
const struct meter *metering_start(struct metering *metering);

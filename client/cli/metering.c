#include "client/cli/metering.h"

static void show(void *progress, const char *stage, uint64_t done, uint64_t total)
{
    char text[128];
    char done_text[SIZE_TEXT_SIZE];
    char total_text[SIZE_TEXT_SIZE];
    snprintf(text, sizeof text, "%s: %s of %s", stage, output_size(done, done_text),
             output_size(total, total_text));
    output_progress(progress, text);
}

const struct meter *metering_start(struct metering *metering)
{
    *metering = (struct metering){{show, &metering->progress}, output_progress_start()};
    return &metering->meter;
}

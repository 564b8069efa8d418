/* A directory and a block of ports for one test. A janitor process outlives the test however that
 * ends, and kills whatever a pid file in the directory names. Open it before starting threads. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define SANDBOX_PORT_COUNT 100

struct sandbox {
    char directory[PATH_MAX / 2];
    uint16_t port; /* the first; the last one marks the block as taken */
    int reservation;
    int lifeline;
    pid_t janitor;
};

void sandbox_open(struct sandbox *sandbox);

/* Removes the directory. Unless the test `passed`, its logs are shown and kept. */
void sandbox_close(struct sandbox *sandbox, bool passed);

/* True if a log in the directory has the text. */
bool sandbox_logs_have(const struct sandbox *sandbox, const char *text);

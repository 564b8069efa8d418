/* A background process that outlives its starter, and is found again through a file. It is known by
 * its ID, its start time and the boot, so a later process with the same ID is never taken for it;
 * nor is a zombie, nor does a copy of the file lead to it. One thread at a time. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "common/base/error.h"

#define PROCESS_STATUS_UNKNOWN (-1)

struct process {
    pid_t pid;
    uint64_t start_ticks;
    int wait_status; /* known once it has been seen to end, and only to its starter */
};

struct process_plan {
    const char *const *arguments; /* ends with NULL; the first is a path, or is sought on PATH */
    const char *directory;
    const char *log_path; /* both of its outputs are appended here */
    const char *pid_path;
    const char *variable; /* "NAME=VALUE" to set in its environment, or NULL */
};

/* It gets a session of its own, and none of the caller's descriptors. */
bool process_start(const struct process_plan *plan, struct process *process, struct error *error);

/* True if the file names a process that is still running. */
bool process_find(const char *pid_path, struct process *process);

/* False only once it has let go of its files and ports. */
bool process_is_running(struct process *process);

/* Harmless if it has ended. */
void process_signal(struct process *process, int signal_number);

/* False if it still runs after that long. */
bool process_await_end(struct process *process, uint64_t timeout_ms);

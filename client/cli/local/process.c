#include "client/cli/local/process.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/waiting.h"
#include "common/base/memory.h"

#define RECORD_SIZE 160

/* Fields of /proc/PID/stat, as proc(5) numbers them. */
#define STATE_FIELD 3
#define THREADS_FIELD 20
#define START_FIELD 22

struct kernel_view {
    bool ended;
    uint64_t start_ticks;
};

static bool read_small_file(const char *path, char *text, size_t capacity)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    ssize_t size = read(descriptor, text, capacity - 1);
    close(descriptor);
    text[size > 0 ? size : 0] = '\0';
    return size > 0;
}

static bool ask_kernel(pid_t pid, struct kernel_view *view)
{
    char path[32];
    char text[1024];
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    char *rest = read_small_file(path, text, sizeof text) ? strrchr(text, ')') : NULL;
    const char *fields[START_FIELD + 1];
    for (size_t i = STATE_FIELD - 1; i <= START_FIELD; i++) {
        if (!rest)
            return false;
        fields[i] = strsep(&rest, " ");
    }
    /* The main thread turns zombie first, while the others may still hold the files. */
    view->ended = strchr("ZX", *fields[STATE_FIELD]) && strtol(fields[THREADS_FIELD], NULL, 10) < 2;
    view->start_ticks = strtoull(fields[START_FIELD], NULL, 10);
    return true;
}

/* The first line is the ID alone, as in any pid file. */
static bool format_record(const struct process *process, const char *pid_path,
                          char record[RECORD_SIZE])
{
    char boot[48] = "";
    struct stat file;
    if (stat(pid_path, &file) != 0)
        return false;
    read_small_file("/proc/sys/kernel/random/boot_id", boot, sizeof boot);
    snprintf(record, RECORD_SIZE, "%d\nstart %" PRIu64 " inode %ju boot %s", process->pid,
             process->start_ticks, (uintmax_t)file.st_ino, boot);
    return true;
}

static bool write_record(const struct process *process, const char *pid_path, struct error *error)
{
    char record[RECORD_SIZE];
    FILE *file = fopen(pid_path, "we");
    bool written = file && format_record(process, pid_path, record) && fputs(record, file) >= 0;
    if (file && fclose(file) != 0)
        written = false;
    return written || FAIL_SYSTEM(error, errno, "cannot write %s", pid_path);
}

/* Release with free(). */
static char **environment_with(const char *variable)
{
    size_t count = 0;
    while (environ[count])
        count++;
    char **environment = allocate((count + 2) * sizeof *environment);
    char **end = environment;
    for (size_t i = 0; i < count; i++) {
        if (!variable || strncmp(environ[i], variable, strcspn(variable, "=") + 1) != 0)
            *end++ = environ[i];
    }
    *end = (char *)variable;
    return environment;
}

static int spawn(const struct process_plan *plan, int log, pid_t *pid)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, log, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, log, STDERR_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    posix_spawn_file_actions_addchdir_np(&actions, plan->directory);

    posix_spawnattr_t attributes;
    sigset_t signals;
    posix_spawnattr_init(&attributes);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

    char **environment = environment_with(plan->variable);
    int number = posix_spawnp(pid, plan->arguments[0], &actions, &attributes,
                              (char *const *)plan->arguments, environment);
    free(environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return number;
}

bool process_start(const struct process_plan *plan, struct process *process, struct error *error)
{
    *process = (struct process){.wait_status = PROCESS_STATUS_UNKNOWN};
    int log = open(plan->log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (log < 0)
        return FAIL_SYSTEM(error, errno, "cannot open %s", plan->log_path);
    int number = spawn(plan, log, &process->pid);
    close(log);
    if (number)
        return FAIL_SYSTEM(error, number, "cannot run %s", plan->arguments[0]);

    struct kernel_view view = {0};
    bool known = ask_kernel(process->pid, &view) ||
                 FAIL(error, ERROR_IO, "cannot follow %s; is /proc mounted?", plan->arguments[0]);
    process->start_ticks = view.start_ticks;
    if (known && write_record(process, plan->pid_path, error))
        return true;
    kill(process->pid, SIGKILL);
    waitpid(process->pid, NULL, 0);
    return false;
}

bool process_find(const char *pid_path, struct process *process)
{
    char found[RECORD_SIZE];
    char expected[RECORD_SIZE];
    struct kernel_view view;
    *process = (struct process){.wait_status = PROCESS_STATUS_UNKNOWN};
    if (!read_small_file(pid_path, found, sizeof found))
        return false;
    struct process named = {(pid_t)strtol(found, NULL, 10), 0, PROCESS_STATUS_UNKNOWN};
    if (!ask_kernel(named.pid, &view))
        return false;
    named.start_ticks = view.start_ticks;
    if (!format_record(&named, pid_path, expected) || strcmp(found, expected) != 0)
        return false;
    *process = named;
    return process_is_running(process);
}

bool process_is_running(struct process *process)
{
    struct kernel_view view;
    int status;
    if (!ask_kernel(process->pid, &view) || view.start_ticks != process->start_ticks)
        return false;
    if (view.ended && waitpid(process->pid, &status, WNOHANG) == process->pid)
        process->wait_status = status;
    return !view.ended;
}

void process_signal(struct process *process, int signal_number)
{
    if (process_is_running(process))
        kill(process->pid, signal_number);
}

bool process_await_end(struct process *process, uint64_t timeout_ms)
{
    uint64_t deadline_ms = monotonic_ms() + timeout_ms;
    while (process_is_running(process)) {
        if (monotonic_ms() >= deadline_ms)
            return false;
        sleep_ms(2);
    }
    return true;
}

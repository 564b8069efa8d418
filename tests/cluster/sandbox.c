#include "tests/cluster/sandbox.h"

#include <fcntl.h>
#include <fts.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/local/process.h"
#include "common/base/invariant.h"

/* Below the ports that the kernel gives to outgoing connections. */
#define FIRST_PORT 24000
#define BLOCK_COUNT 20
#define SHOWN_LOG_SIZE 5000
#define KILL_TIMEOUT_MS 10000

static int listen_on(unsigned port)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)port),
                                  .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    INVARIANT(listener >= 0);
    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
        listen(listener, 1) == 0)
        return listener;
    close(listener);
    return -1;
}

static bool reserve_block(struct sandbox *sandbox, unsigned first)
{
    sandbox->port = (uint16_t)first;
    sandbox->reservation = listen_on(first + SANDBOX_PORT_COUNT - 1);
    if (sandbox->reservation < 0)
        return false;
    for (unsigned port = first; port < first + SANDBOX_PORT_COUNT - 1; port++) {
        int probe = listen_on(port);
        close(probe < 0 ? sandbox->reservation : probe);
        if (probe < 0)
            return false;
    }
    return true;
}

static bool has_suffix(const char *path, const char *suffix)
{
    const char *dot = strrchr(path, '.');
    return dot && strcmp(dot, suffix) == 0;
}

/* Folders come after their contents. Stops, with true, once `visit` returns true. */
static bool walk(const struct sandbox *sandbox, bool (*visit)(const char *path, const char *text),
                 const char *text)
{
    FTS *tree =
        fts_open((char *[]){(char *)sandbox->directory, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    INVARIANT(tree);
    bool found = false;
    for (FTSENT *entry; !found && (entry = fts_read(tree));)
        found = entry->fts_info != FTS_D && visit(entry->fts_path, text);
    fts_close(tree);
    return found;
}

static bool kill_named(const char *path, const char *suffix)
{
    struct process process;
    if (has_suffix(path, suffix) && process_find(path, &process)) {
        process_signal(&process, SIGKILL);
        process_await_end(&process, KILL_TIMEOUT_MS);
    }
    return false;
}

static void show_end(const char *path)
{
    char text[SHOWN_LOG_SIZE];
    FILE *log = fopen(path, "re");
    if (!log)
        return;
    fseek(log, -SHOWN_LOG_SIZE, SEEK_END);
    size_t size = fread(text, 1, sizeof text, log);
    fclose(log);
    fprintf(stderr, "--- %s\n%.*s", path, (int)size, text);
}

static bool remove_or_show(const char *path, const char *kept_suffix)
{
    if (kept_suffix && has_suffix(path, kept_suffix))
        show_end(path);
    else
        remove(path);
    return false;
}

static bool log_has(const char *path, const char *text)
{
    char line[PIPE_BUF];
    FILE *log = has_suffix(path, ".log") ? fopen(path, "re") : NULL;
    bool found = false;
    while (log && !found && fgets(line, sizeof line, log))
        found = strstr(line, text) != NULL;
    if (log)
        fclose(log);
    return found;
}

bool sandbox_logs_have(const struct sandbox *sandbox, const char *text)
{
    return walk(sandbox, log_has, text);
}

/* In a session of its own, so that a signal to the test's group does not reach it. */
static _Noreturn void run_janitor(const struct sandbox *sandbox, int lifeline)
{
    bool passed = false;
    setsid();
    signal(SIGPIPE, SIG_IGN);
    bool was_told = read(lifeline, &passed, sizeof passed) == sizeof passed;
    walk(sandbox, kill_named, ".pid");
    walk(sandbox, remove_or_show, was_told && passed ? NULL : ".log");
    _exit(0);
}

void sandbox_open(struct sandbox *sandbox)
{
    unsigned tried = 0;
    while (!reserve_block(sandbox, FIRST_PORT + ((unsigned)getpid() + tried) % BLOCK_COUNT *
                                                    SANDBOX_PORT_COUNT)) {
        bool a_block_may_be_free = ++tried < BLOCK_COUNT;
        INVARIANT(a_block_may_be_free);
    }
    const char *parent = getenv("TMPDIR");
    snprintf(sandbox->directory, sizeof sandbox->directory, "%s/catena-test-XXXXXX",
             parent ? parent : "/tmp");
    int ends[2];
    bool made = mkdtemp(sandbox->directory) && pipe2(ends, O_CLOEXEC) == 0;
    INVARIANT(made);
    sandbox->janitor = fork();
    INVARIANT(sandbox->janitor >= 0);
    if (sandbox->janitor == 0) {
        close(ends[1]);
        run_janitor(sandbox, ends[0]);
    }
    close(ends[0]);
    sandbox->lifeline = ends[1];
}

void sandbox_close(struct sandbox *sandbox, bool passed)
{
    bool told = write(sandbox->lifeline, &passed, sizeof passed) == sizeof passed;
    INVARIANT(told);
    close(sandbox->lifeline);
    waitpid(sandbox->janitor, NULL, 0);
    close(sandbox->reservation);
}

#include "tests/cluster/console.h"

#include <poll.h>
#include <pty.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define READ_SIZE 4096

struct console console_open(const char *const *words)
{
    struct console console = {0};
    struct winsize size = {.ws_row = 50, .ws_col = 200};
    buffer_reserve(&console.screen, READ_SIZE);
    console.pid = forkpty(&console.terminal, NULL, NULL, &size);
    assert_true(console.pid >= 0);
    if (console.pid == 0) {
        setenv("TERM", "vt100", 1);
        execvp(words[0], (char **)words);
        _exit(127);
    }
    return console;
}

/* Keys that come before an editor has put the terminal in raw mode may be lost or misread. */
static bool is_raw(const struct console *console)
{
    struct termios mode;
    return tcgetattr(console->terminal, &mode) == 0 && !(mode.c_lflag & ICANON);
}

void console_type(struct console *console, const char *keys)
{
    AWAIT(is_raw(console));
    assert_int_equal(write(console->terminal, keys, strlen(keys)), strlen(keys));
}

static bool read_more(struct console *console)
{
    struct pollfd wait = {.fd = console->terminal, .events = POLLIN};
    if (poll(&wait, 1, CLUSTER_PATIENCE_MS) != 1)
        return false;
    ssize_t size = read(console->terminal, buffer_reserve(&console->screen, READ_SIZE), READ_SIZE);
    console->screen.size += size > 0 ? (size_t)size : 0;
    return size > 0;
}

void console_expect(struct console *console, const char *text)
{
    const struct buffer *screen = &console->screen;
    const uint8_t *found;
    while (!(found = memmem(screen->data + console->seen_size, screen->size - console->seen_size,
                            text, strlen(text))))
        if (!read_more(console))
            fail_msg("expected \"%s\" in: %.*s", text, (int)(screen->size - console->seen_size),
                     (const char *)screen->data + console->seen_size);
    console->seen_size = (size_t)(found - screen->data) + strlen(text);
}

int console_close(struct console *console)
{
    while (read_more(console)) {
    }
    int status;
    AWAIT(waitpid(console->pid, &status, WNOHANG) == console->pid);
    close(console->terminal);
    buffer_free(&console->screen);
    assert_true(WIFEXITED(status));
    return WEXITSTATUS(status);
}

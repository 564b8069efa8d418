/* A program on a pseudo-terminal, with the test as the person at it. The test's own thread. */
#pragma once

#include "tests/cluster/cluster.h"

struct console {
    int terminal;
    pid_t pid;
    struct buffer screen; /* all that it has printed */
    size_t seen_size;     /* up to the end of the last text that was expected */
};

/* `words` are a program on PATH and its arguments. */
struct console console_open(const char *const *words);

void console_type(struct console *console, const char *keys);

/* Waits until the text is printed, after whatever was expected before. */
void console_expect(struct console *console, const char *text);

/* Waits for the program to end, and returns its exit status. */
int console_close(struct console *console);

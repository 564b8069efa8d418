/* Reading lines at a terminal, with editing, history and completion of commands. The history is in
 * CATENA_HISTORY, or else ~/.catena_history, and only its owner can read it. Main thread only. */
#pragma once

#include "node/server/command.h"

struct terminal;

/* `commands` outlive it. */
struct terminal *terminal_open(const struct command_index *commands);
void terminal_close(struct terminal *terminal);

/* The line, valid until the next; empty after Ctrl-C; NULL at the end of the input. */
const char *terminal_read(struct terminal *terminal, const char *prompt);

void terminal_remember(struct terminal *terminal, const char *line);

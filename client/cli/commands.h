/* The commands of `catena`, as a table that drives parsing and help. Main thread only. */
#pragma once

#include "client/cli/options.h"

/* Results go to standard output. The caller prints `error` unless the command is done. */
typedef enum exit_status cli_command_fn(const struct options *options, struct error *error);

struct cli_command {
    const char *name;
    const char *operands; /* as help shows them; those in brackets may be left out */
    const char *options;  /* their names, between spaces */
    cli_command_fn *run;
    const char *summary;
    const char *details; /* may be NULL */
};

/* Ends with a zeroed row. */
extern const struct cli_command cli_commands[];

/* `words` follow the program's name, and end with NULL. */
enum exit_status cli_run(char **words);

static inline enum exit_status done_if(bool succeeded)
{
    return succeeded ? EXIT_DONE : EXIT_FAILED;
}

cli_command_fn run_up, run_down, run_node;                        /* commands_local.c */
cli_command_fn run_status;                                        /* commands_status.c */
cli_command_fn run_get, run_put, run_del, run_range, run_persist; /* commands_data.c */
cli_command_fn run_handoff, run_remove, run_recover;              /* commands_chain.c */
cli_command_fn run_verify, run_check;                             /* commands_verify.c */
cli_command_fn run_backup, run_restore;                           /* commands_backup.c */
cli_command_fn run_compact;                                       /* commands_compact.c */
cli_command_fn run_restart;                                       /* commands_restart.c */
cli_command_fn run_shell;                                         /* shell/command.c */
cli_command_fn run_drill;                                         /* drill/command.c */
cli_command_fn run_bench;                                         /* bench/command.c */

/* The leader's side of client sessions, with the txn_session_ calls of txn.h. Each change is
 * checked, logged and applied under the session's lock, so a session's records enter the log in the
 * order in which they were checked. Any thread, inside the gate or with it closed. */
#pragma once

#include "node/txn/worker.h"

/* `lsn` gets the record's end, or what a refusal observed. The engine leads. */
enum txn_result session_log_commit(struct txn_worker *worker, const struct session_commit *commit,
                                   struct slice effects, uint64_t *lsn);

/* Logs the end of each session that earlier calls have seen unattached for the whole timeout. */
void session_log_expire(struct txn_worker *worker, uint64_t now_ns);

/* Gives every session a whole timeout again. The gate is closed. */
void session_log_restart_clocks(struct sessions *sessions);

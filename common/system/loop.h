/* The real runtime and network, on one libuv loop. A process may have any number of loops: they
 * share nothing, and install no signal handler unless asked.
 *
 * A loop's thread is the one inside loop_run. Before and after that call, any one thread may set
 * the loop up or take it down. */
#pragma once

#include <uv.h>

#include "common/base/error.h"
#include "common/seam/network.h"
#include "common/seam/runtime.h"

struct loop;

/* `log_name` is copied, and appears on every line that the loop logs to standard error. */
struct loop *loop_new(const char *log_name, struct error *error);

/* Another loop, which logs and polls as `sibling` does. */
struct loop *loop_new_beside(const struct loop *sibling, struct error *error);

/* While work keeps coming, the loop looks for more for this long before it sleeps. At first 0. */
void loop_set_busy_poll(struct loop *loop, uint64_t duration_us);

/* Sends the log elsewhere, before the loop is used. The descriptor stays the caller's. */
void loop_log_to(struct loop *loop, int descriptor);

/* Every task, lane, listener and started stream has been freed, and every handle that others put on
 * loop_uv has been given to uv_close; their close callbacks run here. NULL is allowed. */
void loop_free(struct loop *loop);

struct runtime *loop_runtime(struct loop *loop);
struct network *loop_network(struct loop *loop);
uv_loop_t *loop_uv(struct loop *loop);

/* The loop whose loop_runtime this is. */
struct loop *loop_of(struct runtime *runtime);

/* Runs until loop_stop, and may then be called again. */
void loop_run(struct loop *loop);

/* Ends the current loop_run, or else the next one, before it sleeps again. Any thread. */
void loop_stop(struct loop *loop);

/* Calls `handle` on the loop whenever the process gets the signal, until loop_free. */
void loop_on_signal(struct loop *loop, int signal_number, void (*handle)(void *context),
                    void *context);

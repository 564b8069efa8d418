/* catenad: one node, until a signal or an error stops it. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>

#include "common/settings/program.h"
#include "common/system/supervisor.h"
#include "node/daemon/daemon.h"

/* For files, links and ZooKeeper, which must work even when every client slot is taken. */
#define DESCRIPTORS_RESERVED 128

#define STATUS_INTERVAL_MS 1000
#define STATUS_SIZE 512

static const struct program program = {
    .name = "catenad",
    .summary = "Runs one Catena node: a member of a chain, or with no `zookeeper` setting a\n"
               "standalone store. SIGTERM leaves the chain first, so that it need not wait.\n"
               "SIGINT stops in place, for a quick return.",
    .table = &daemon_settings_table,
};

struct run {
    struct loop *loop;
    struct daemon *daemon;
    struct task *status_task;
    char status[STATUS_SIZE]; /* as the supervisor last heard it */
    bool stopping;
    struct error error;
};

static void raise_descriptor_limit(struct runtime *runtime, uint64_t *max_connections)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
        limit = raised;
    uint64_t room = max_u64(1, excess(limit.rlim_cur, DESCRIPTORS_RESERVED));
    if (room >= *max_connections)
        return;
    runtime_log(runtime, SEVERITY_WARNING, "few-descriptors",
                "taking %" PRIu64 " clients, not %" PRIu64 "; raise the hard limit on open files",
                room, *max_connections);
    *max_connections = room;
}

/* The line that `systemctl status` shows. */
static void report_status(void *context)
{
    struct run *run = context;
    struct chain_summary chain;
    char status[STATUS_SIZE];
    standing_summary(node_standing(daemon_node(run->daemon)), &chain);
    if (*chain.condition)
        snprintf(status, sizeof status, "STATUS=%s", chain.condition);
    else
        snprintf(status, sizeof status, "STATUS=%s in view %" PRIu64,
                 chain_summary_role(&chain, chain.self.member.id), chain.view_id);
    if (strcmp(status, run->status) != 0)
        supervisor_notify(status);
    memcpy(run->status, status, sizeof status);
    task_post_after(run->status_task, STATUS_INTERVAL_MS);
}

/* Ready means that the settings, the directories and the ports are good. It cannot mean that the
 * node serves, since a chain forms only once several have started. */
static void run_supervised(struct run *run)
{
    supervisor_notify("READY=1");
    run->status_task = task_new(loop_runtime(run->loop), report_status, run);
    if (supervisor_is_present())
        task_post(run->status_task);
    loop_run(run->loop);
    task_free(run->status_task);
    if (run->error.kind == ERROR_NONE)
        runtime_log(loop_runtime(run->loop), SEVERITY_INFO, "exited", "the node stopped cleanly");
}

static void stop(struct run *run, bool hand_over)
{
    if (run->stopping)
        return;
    run->stopping = true;
    supervisor_notify("STOPPING=1");
    runtime_log(loop_runtime(run->loop), SEVERITY_INFO, "stopping", "%s",
                hand_over ? "on SIGTERM; leaving the chain first, if it can spare this node"
                          : "on SIGINT; keeping its place in the chain");
    node_stop(daemon_node(run->daemon), hand_over);
}

static void on_terminate(void *context)
{
    stop(context, true);
}

static void on_interrupt(void *context)
{
    stop(context, false);
}

static void on_stopped(void *context, const struct error *error)
{
    struct run *run = context;
    if (error)
        run->error = *error;
    run->stopping = true;
    loop_stop(run->loop);
}

static void serve(struct run *run, struct daemon_settings *settings)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on file size is then a write error like any other */
    loop_on_signal(run->loop, SIGTERM, on_terminate, run);
    loop_on_signal(run->loop, SIGINT, on_interrupt, run);
    raise_descriptor_limit(loop_runtime(run->loop), &settings->node.server.max_connections);

    static const struct daemon_events events = {.stopped = on_stopped};
    struct error error;
    run->daemon = daemon_start(settings, run->loop, &events, run, &error);
    if (run->daemon)
        run_supervised(run);
    else
        run->error = error;
    daemon_free(run->daemon);
}

int main(int argc, char **argv)
{
    struct daemon_settings settings;
    enum exit_status status;
    struct run run = {0};
    if (!program_configure(&program, argv + (argc > 0), &settings, &status))
        return (int)status;
    if (!daemon_settings_finish(&settings, &run.error)) {
        program_complain(program.name, &run.error);
        return EXIT_USAGE;
    }
    run.loop = loop_new(settings.node.name, &run.error);
    if (run.loop)
        serve(&run, &settings);
    loop_free(run.loop);
    if (run.error.kind == ERROR_NONE)
        return EXIT_DONE;
    program_complain(program.name, &run.error);
    return EXIT_FAILED;
}

/* catenad: one node, until a signal or an error stops it. */
#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>

#include "common/settings/program.h"
#include "node/daemon/daemon.h"

/* For files, links and ZooKeeper, which must work even when every client slot is taken. */
#define DESCRIPTORS_RESERVED 128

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

static void stop(struct run *run, bool hand_over)
{
    if (!run->stopping)
        node_stop(daemon_node(run->daemon), hand_over);
    run->stopping = true;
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
        loop_run(run->loop);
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

/* catena-coordinator: one coordinator, until a signal stops it. */
#include <signal.h>

#include "common/base/product.h"
#include "common/settings/program.h"
#include "common/settings/secret_file.h"
#include "common/system/loop.h"
#include "common/system/supervisor.h"
#include "coordinator/coordinator.h"
#include "coordinator/settings.h"

static const struct program program = {
    .name = "catena-coordinator",
    .summary = "Decides who is in a Catena chain, and in which order, from what the nodes report\n"
               "to ZooKeeper. It keeps no data, and any number may run.",
    .table = &coordinator_options_table,
};

static void on_signal(void *loop)
{
    loop_stop(loop);
}

static bool finish_settings(struct zookeeper_settings *zookeeper, struct error *error)
{
    if (!*zookeeper->servers)
        return FAIL(error, ERROR_INVALID, "say where ZooKeeper is, with --zookeeper HOST:PORT");
    return secret_file_apply("zookeeper_password", zookeeper->password_file, zookeeper->password,
                             sizeof zookeeper->password, error);
}

static void coordinate(const struct coordinator_options *options, struct loop *loop)
{
    struct coordinator_settings settings = {
        .min_replicas = (uint32_t)options->min_replicas,
        .initial_nodes = (uint32_t)options->initial_nodes,
        .failure_timeout_ms = options->failure_timeout_ms,
        .recovery_wait_ms = options->recovery_wait_ms,
    };
    secret_file_warn_if_exposed(options->zookeeper.password_file, loop_runtime(loop));
    signal(SIGPIPE, SIG_IGN);
    loop_on_signal(loop, SIGTERM, on_signal, loop);
    loop_on_signal(loop, SIGINT, on_signal, loop);
    struct registry *registry = zookeeper_new(&options->zookeeper, loop_runtime(loop));
    struct coordinator *coordinator = coordinator_start(&settings, loop_runtime(loop), registry);
    runtime_log(loop_runtime(loop), SEVERITY_INFO, "started",
                "Catena " PRODUCT_VERSION " coordinating the chain '%s' through %s",
                options->zookeeper.chain, options->zookeeper.servers);
    supervisor_notify("READY=1");
    loop_run(loop);
    coordinator_free(coordinator);
    zookeeper_free(registry);
}

int main(int argc, char **argv)
{
    struct coordinator_options options;
    enum exit_status status;
    struct error error;
    if (!program_configure(&program, argv + (argc > 0), &options, &status))
        return (int)status;
    if (!finish_settings(&options.zookeeper, &error)) {
        program_complain(program.name, &error);
        return EXIT_USAGE;
    }
    struct loop *loop = loop_new("coordinator", &error);
    if (!loop) {
        program_complain(program.name, &error);
        return EXIT_FAILED;
    }
    coordinate(&options, loop);
    loop_free(loop);
    return EXIT_DONE;
}

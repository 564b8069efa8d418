#include "client/cli/drill/levers.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/local/services.h"
#include "client/cli/local/zookeeper_server.h"
#include "client/cli/waiting.h"
#include "common/system/address.h"

static const char *const actions[] = {
    [LEVER_KILL] = "kill",
    [LEVER_STOP] = "stop",
    [LEVER_START] = "start",
    [LEVER_PAUSE] = "pause",
    [LEVER_RESUME] = "resume",
    [LEVER_WIPE] = "wipe",
    [LEVER_STOP_ZOOKEEPER] = "stop-zookeeper",
    [LEVER_START_ZOOKEEPER] = "start-zookeeper",
};

bool levers_open(struct levers *levers, const struct options *options, struct error *error)
{
    levers->options = options;
    levers->is_local = *options->dir && !*options->control;
    levers->zookeeper = options->zookeeper;
    if (*options->control && access(options->control, X_OK) != 0)
        return FAIL_SYSTEM(error, errno, "cannot run %s", options->control);
    if (!*options->dir)
        return true;
    if (!local_load(options->dir, &levers->cluster, error))
        return false;
    levers->zookeeper = levers->cluster.node_settings.zookeeper.servers;
    struct process process;
    return !levers->is_local || local_find_process(&levers->cluster, LOCAL_COORDINATOR, &process) ||
           FAIL(error, ERROR_INVALID,
                "the coordinator is not running, so the view cannot change; run `catena up`");
}

/* Names and hosts come over the network, and a script is likely to hand them to ssh. */
static bool describe_for_script(const struct member *node, struct address *address,
                                struct error *error)
{
    if (!zookeeper_check_name(node->name, error) ||
        !address_parse(node->client_address, address, error))
        return false;
    bool is_plain = *address->host != '-';
    for (const char *at = address->host; *at; at++)
        is_plain &= isalnum((unsigned char)*at) || strchr(".:_-%", *at);
    return is_plain || FAIL(error, ERROR_INVALID, "'%.100s' is not a host name", address->host);
}

bool levers_reach_members(const struct levers *levers, const struct picture *picture,
                          struct error *error)
{
    if (!levers->is_local && !*levers->options->control)
        return FAIL(error, ERROR_INVALID, "it needs --control SCRIPT");
    for (size_t i = 0; i < picture->member_count; i++) {
        const struct node_summary *facts = &picture->nodes[i].facts;
        const char *name = facts->member.name;
        struct address address;
        struct process process;
        if (!levers->is_local && !describe_for_script(&facts->member, &address, error))
            return false;
        if (levers->is_local && !(local_find_node(&levers->cluster, name) &&
                                  local_find_process(&levers->cluster, name, &process) &&
                                  (uint64_t)process.pid == facts->pid))
            return FAIL(error, ERROR_INVALID,
                        "`catena up` did not start %s, so it needs --control SCRIPT", name);
    }
    return true;
}

bool levers_reach_zookeeper(const struct levers *levers, struct error *error)
{
    if (!*levers->options->control && !(levers->is_local && levers->cluster.own_zookeeper))
        return FAIL(error, ERROR_INVALID, "it needs --control SCRIPT");
    if (!*levers->zookeeper)
        return FAIL(error, ERROR_INVALID, "it needs --zookeeper, to see that the outage happens");
    /* A busy server may miss a probe. */
    for (uint64_t deadline_ms = monotonic_ms() + PICTURE_TIMEOUT_MS; monotonic_ms() < deadline_ms;
         sleep_ms(10 * POLL_INTERVAL_MS)) {
        if (levers_zookeeper_serves(levers))
            return true;
    }
    return FAIL(error, ERROR_INVALID, "no ZooKeeper server at %.200s says that it serves",
                levers->zookeeper);
}

bool levers_zookeeper_serves(const struct levers *levers)
{
    for (const char *at = levers->zookeeper; *(at += strspn(at, ", ")); at += strcspn(at, ", ")) {
        char address[ADDRESS_SIZE];
        snprintf(address, sizeof address, "%.*s", (int)strcspn(at, ", "), at);
        if (zookeeper_server_probe(address) == ZOOKEEPER_SERVING)
            return true;
    }
    return false;
}

static bool pull_locally(const struct local_cluster *cluster, enum lever lever, const char *name,
                         struct error *error)
{
    struct local_service service;
    switch (lever) {
    case LEVER_KILL:
    case LEVER_STOP_ZOOKEEPER:
        return local_stop(cluster, name, SIGKILL, error);
    case LEVER_STOP:
        return local_stop(cluster, name, SIGTERM, error);
    case LEVER_START:
    case LEVER_START_ZOOKEEPER:
        return local_spawn(cluster, name, &service, error);
    case LEVER_WIPE:
        return local_wipe(cluster, name, error);
    default:
        return local_signal(cluster, name, lever == LEVER_PAUSE ? SIGSTOP : SIGCONT) ||
               FAIL(error, ERROR_NOT_FOUND, "%s is not running", name);
    }
}

/* In a session of its own, so that Ctrl-C does not stop it halfway. Its output must not mix with
 * the verdicts. */
static int spawn_script(const char *const *arguments, pid_t *pid)
{
    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&files, STDERR_FILENO, STDOUT_FILENO);
    posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

    posix_spawnattr_t attributes;
    sigset_t signals;
    sigfillset(&signals);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF);

    int number =
        posix_spawn(pid, arguments[0], &files, &attributes, (char *const *)arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    return number;
}

static bool run_script(const char *const *arguments, uint64_t timeout_ms, struct error *error)
{
    pid_t pid;
    int number = spawn_script(arguments, &pid);
    if (number)
        return FAIL_SYSTEM(error, number, "could not be run");

    int status;
    pid_t ended;
    uint64_t deadline_ms = monotonic_ms() + timeout_ms;
    while ((ended = waitpid(pid, &status, WNOHANG)) == 0 && monotonic_ms() < deadline_ms)
        sleep_ms(1);
    if (ended < 0)
        return FAIL_SYSTEM(error, errno, "could not be waited for");
    if (ended == 0) {
        kill(-pid, SIGKILL);
        waitpid(pid, NULL, 0);
        return FAIL(error, ERROR_IO, "did not end in %" PRIu64 " ms, and was killed", timeout_ms);
    }
    if (WIFSIGNALED(status))
        return FAIL(error, ERROR_IO, "was ended by signal %d", WTERMSIG(status));
    return WEXITSTATUS(status) == 0 ||
           FAIL(error, ERROR_IO, "exited with status %d", WEXITSTATUS(status));
}

bool levers_pull(struct levers *levers, enum lever lever, const struct member *node,
                 struct error *error)
{
    if (levers->is_local)
        return pull_locally(&levers->cluster, lever, node ? node->name : LOCAL_ZOOKEEPER, error);

    struct address address = {0};
    char port[8];
    if (node && !describe_for_script(node, &address, error))
        return false;
    snprintf(port, sizeof port, "%u", address.port);
    const char *arguments[] = {levers->options->control,
                               actions[lever],
                               node ? node->name : NULL,
                               address.host,
                               port,
                               NULL};
    return run_script(arguments, levers->options->timeout_ms, error) ||
           FAIL(error, ERROR_IO, "the control script's `%s%s%s` %s", actions[lever],
                node ? " " : "", node ? node->name : "", error->text);
}

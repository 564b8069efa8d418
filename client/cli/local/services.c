#include "client/cli/local/services.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/cli/local/files.h"
#include "client/cli/local/zookeeper_server.h"

#define STOP_TIMEOUT_S 60

static const char *log_path(const struct local_cluster *cluster, const char *name,
                            char path[PATH_MAX])
{
    return files_path(path, "%s/logs/%s.log", cluster->directory, name);
}

static const char *pid_path(const struct local_cluster *cluster, const char *name,
                            char path[PATH_MAX])
{
    return files_path(path, "%s/run/%s.pid", cluster->directory, name);
}

bool local_check_name(const struct local_cluster *cluster, const char *name, struct error *error)
{
    struct nearest nearest = nearest_to(name);
    for (size_t i = 0; i < cluster->node_count; i++)
        nearest_offer(&nearest, cluster->nodes[i].name);
    nearest_offer(&nearest, LOCAL_COORDINATOR);
    if (cluster->own_zookeeper)
        nearest_offer(&nearest, LOCAL_ZOOKEEPER);
    return local_find_node(cluster, name) || strcmp(nearest.best, name) == 0 ||
           FAIL(error, ERROR_NOT_FOUND, "the cluster in %s has no '%.70s'; the nearest is %s",
                cluster->directory, name, nearest.best);
}

bool local_find_process(const struct local_cluster *cluster, const char *name,
                        struct process *process)
{
    char path[PATH_MAX];
    return process_find(pid_path(cluster, name, path), process);
}

bool local_is_running(const struct local_cluster *cluster)
{
    struct process process;
    for (size_t i = 0; i < cluster->node_count; i++) {
        if (local_find_process(cluster, cluster->nodes[i].name, &process))
            return true;
    }
    return local_find_process(cluster, LOCAL_COORDINATOR, &process) ||
           local_find_process(cluster, LOCAL_ZOOKEEPER, &process);
}

bool local_addresses(const struct local_cluster *cluster, struct buffer *addresses,
                     struct error *error)
{
    for (size_t i = 0; i < cluster->node_count; i++) {
        char address[ADDRESS_SIZE];
        struct process process;
        local_node_address(cluster, &cluster->nodes[i], address);
        if (local_find_process(cluster, cluster->nodes[i].name, &process))
            buffer_format(addresses, "%s%s", addresses->size ? "," : "", address);
    }
    return addresses->size ||
           FAIL(error, ERROR_NOT_FOUND, "no node in %s is running; start them with `catena up`",
                cluster->directory);
}

static bool find_sibling(const char *program, char path[PATH_MAX], struct error *error)
{
    char own[PATH_MAX];
    if (!realpath("/proc/self/exe", own))
        return FAIL_SYSTEM(error, errno, "cannot tell where %s is", program);
    files_path(path, "%.*s/%s", (int)(strrchr(own, '/') - own), own, program);
    return true;
}

static bool start_coordinator(const struct local_cluster *cluster, struct process_plan plan,
                              struct process *process, struct error *error)
{
    char program[PATH_MAX];
    char settings[PATH_MAX];
    char node_count[24];
    files_path(settings, "%s/coordinator.conf", cluster->directory);
    snprintf(node_count, sizeof node_count, "%" PRIu64, max_u64(cluster->node_count, 1));
    plan.arguments =
        (const char *[]){program, "--config", settings, "--initial-nodes", node_count, NULL};
    return find_sibling("catena-coordinator", program, error) &&
           process_start(&plan, process, error);
}

/* Each node has a folder in the cluster's queue_dir. The path is empty if there is none. */
static const char *queue_path(const struct local_cluster *cluster, const char *name,
                              char path[PATH_MAX])
{
    const char *parent = cluster->node_settings.queue_dir;
    return *parent ? files_path(path, "%.*s/%s", PATH_MAX / 2, parent, name) : "";
}

static bool start_node(const struct local_cluster *cluster, const struct local_node *node,
                       struct process_plan plan, struct process *process, struct error *error)
{
    char program[PATH_MAX];
    char settings[PATH_MAX];
    char data[PATH_MAX];
    char folder[PATH_MAX];
    char port[24];
    char metrics_port[24];
    files_path(settings, "%s/node.conf", cluster->directory);
    files_path(data, "%s/%s", cluster->directory, node->name);
    snprintf(port, sizeof port, "%" PRIu64, cluster->port + node->slot);
    snprintf(metrics_port, sizeof metrics_port, "%" PRIu64,
             cluster->port + LOCAL_METRICS_OFFSET + node->slot);
    const char *queue = queue_path(cluster, node->name, folder);
    if (*queue && mkdir(queue, 0700) != 0 && errno != EEXIST)
        return FAIL_SYSTEM(error, errno, "cannot make %s", queue);
    plan.arguments = (const char *[]){program,      "--config",
                                      settings,     "--name",
                                      node->name,   "--data-dir",
                                      data,         "--port",
                                      port,         "--metrics-port",
                                      metrics_port, *queue ? "--queue-dir" : NULL,
                                      queue,        NULL};
    return find_sibling("catenad", program, error) && process_start(&plan, process, error);
}

static bool start_service(const struct local_cluster *cluster, struct local_service *service,
                          struct error *error)
{
    char log[PATH_MAX];
    char pid[PATH_MAX];
    char folder[PATH_MAX];
    struct process_plan plan = {.directory = cluster->directory,
                                .log_path = log_path(cluster, service->name, log),
                                .pid_path = pid_path(cluster, service->name, pid)};
    if (!files_make_directory(files_path(folder, "%s/logs", cluster->directory), error) ||
        !files_make_directory(files_path(folder, "%s/run", cluster->directory), error))
        return false;
    struct stat status;
    service->log_start = stat(log, &status) == 0 ? (uint64_t)status.st_size : 0;

    const struct local_node *node = local_find_node(cluster, service->name);
    if (node)
        return start_node(cluster, node, plan, &service->process, error);
    if (strcmp(service->name, LOCAL_COORDINATOR) == 0)
        return start_coordinator(cluster, plan, &service->process, error);
    plan.directory = files_path(folder, "%s/" LOCAL_ZOOKEEPER, cluster->directory);
    return zookeeper_server_start(&plan, (uint16_t)cluster->port, &service->process, error);
}

bool local_spawn(const struct local_cluster *cluster, const char *name,
                 struct local_service *service, struct error *error)
{
    *service = (struct local_service){0};
    int lock = local_check_name(cluster, name, error) ? local_lock(cluster, error) : -1;
    if (lock < 0)
        return false;
    snprintf(service->name, sizeof service->name, "%s", name);
    bool was_running = local_find_process(cluster, name, &service->process);
    service->is_new = !was_running && start_service(cluster, service, error);
    close(lock);
    return was_running || service->is_new;
}

/* A program's last complaint begins with its name, where a line of its log begins with the time. */
static bool read_last_words(const char *path, uint64_t offset, struct error *words)
{
    char line[sizeof words->text];
    bool found = false;
    FILE *log = fopen(path, "re");
    if (!log)
        return false;
    fseeko(log, (off_t)offset, SEEK_SET);
    while (fgets(line, sizeof line, log)) {
        const char *colon = strstr(line, ": ");
        if (!colon || strncmp(line, "catena", strlen("catena")) != 0)
            continue;
        error_format(words, ERROR_IO, "%.*s", (int)strcspn(colon + 2, "\n"), colon + 2);
        found = true;
    }
    fclose(log);
    return found;
}

void local_explain_end(const struct local_cluster *cluster, const struct local_service *service,
                       struct error *error)
{
    char path[PATH_MAX];
    int status = service->process.wait_status;
    log_path(cluster, service->name, path);
    if (service->is_new && read_last_words(path, service->log_start, error))
        error_format(error, ERROR_IO, "%s: %s", service->name, error->text);
    else if (status != PROCESS_STATUS_UNKNOWN && WIFSIGNALED(status))
        error_format(error, ERROR_IO, "%s was ended by SIG%s; see %s", service->name,
                     sigabbrev_np(WTERMSIG(status)), path);
    else
        error_format(error, ERROR_IO, "%s has stopped; see %s", service->name, path);
}

bool local_signal(const struct local_cluster *cluster, const char *name, int signal_number)
{
    struct process process;
    if (!local_find_process(cluster, name, &process))
        return false;
    process_signal(&process, signal_number);
    return true;
}

static void ask_to_stop(const struct local_cluster *cluster, const char *name, int signal_number)
{
    if (local_signal(cluster, name, signal_number))
        local_signal(cluster, name, SIGCONT);
}

static bool await_stop(const struct local_cluster *cluster, const char *name, struct error *error)
{
    struct process process;
    if (!local_find_process(cluster, name, &process) ||
        process_await_end(&process, STOP_TIMEOUT_S * 1000))
        return true;
    process_signal(&process, SIGKILL);
    bool killed = process_await_end(&process, STOP_TIMEOUT_S * 1000);
    return FAIL(error, ERROR_IO, "%s (process %d) did not stop in %d s, and %s", name, process.pid,
                STOP_TIMEOUT_S, killed ? "was killed" : "cannot be killed");
}

bool local_stop(const struct local_cluster *cluster, const char *name, int signal_number,
                struct error *error)
{
    ask_to_stop(cluster, name, signal_number);
    return await_stop(cluster, name, error);
}

bool local_down(const struct local_cluster *cluster, struct error *error)
{
    bool in_time = local_stop(cluster, LOCAL_COORDINATOR, SIGTERM, error);
    for (size_t i = 0; i < cluster->node_count; i++)
        ask_to_stop(cluster, cluster->nodes[i].name, SIGINT);
    for (size_t i = 0; i < cluster->node_count; i++)
        in_time &= await_stop(cluster, cluster->nodes[i].name, error);
    /* ZooKeeper syncs before it answers, and has nothing to do on its way out but linger. */
    return local_stop(cluster, LOCAL_ZOOKEEPER, SIGKILL, error) && in_time;
}

bool local_wipe(const struct local_cluster *cluster, const char *name, struct error *error)
{
    char path[PATH_MAX];
    struct process process;
    if (!local_check_name(cluster, name, error))
        return false;
    if (local_find_process(cluster, name, &process))
        return FAIL(error, ERROR_BUSY, "%s is running; stop it first", name);
    return files_empty_directory(files_path(path, "%s/%s", cluster->directory, name), error) &&
           (!*queue_path(cluster, name, path) || files_empty_directory(path, error));
}

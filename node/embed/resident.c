#include "node/embed/resident.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/directory.h"
#include "common/system/thread.h"
#include "node/daemon/daemon.h"

#define OPENING_CHECK_MS 2

struct resident {
    struct open_options options;
    atomic_size_t references;
    struct lobby *lobby;
    int log_descriptor;
    pthread_t thread;
    sem_t opened; /* posted when the node is ready, and when it has ended */

    /* The node's thread has these to itself, while it runs. */
    struct loop *loop;
    struct daemon *daemon;
    struct task *opening;
    uint64_t opening_deadline_ns;

    struct task *stop; /* any thread may post it */
    atomic_bool ended; /* the next two are then fixed */
    struct error end;
    struct chain_summary last_summary;
};

/* --- On the node's thread --- */

static void on_wake(void *context)
{
    lobby_wake(((struct resident *)context)->lobby);
}

static void on_stopped(void *context, const struct error *error)
{
    struct resident *resident = context;
    if (error)
        resident->end = *error;
    loop_stop(resident->loop);
}

static void stop_node(void *context)
{
    node_stop(daemon_node(((struct resident *)context)->daemon), true);
}

static bool is_ready(struct resident *resident)
{
    struct node *node = daemon_node(resident->daemon);
    if (resident_is_standalone(resident))
        return node_standing(node)->service == SERVICE_HEAD;
    /* A member whose pages are damaged has no engine until it has copied another's. */
    struct chain_summary summary;
    standing_summary(node_standing(node), &summary);
    return node_engine(node) || summary.view_id;
}

static void check_opening(void *context)
{
    struct resident *resident = context;
    if (is_ready(resident)) {
        sem_post(&resident->opened);
    } else if (resident_is_standalone(resident) ||
               runtime_now_ns(loop_runtime(resident->loop)) < resident->opening_deadline_ns) {
        task_post_after(resident->opening, OPENING_CHECK_MS);
    } else {
        error_format(&resident->end, ERROR_IO,
                     "no answer from ZooKeeper at %.200s within timeout_ms (%" PRIu64
                     "); is it running?",
                     resident->options.node.zookeeper.servers, resident->options.client.timeout_ms);
        stop_node(resident);
    }
}

static void serve(struct resident *resident)
{
    struct runtime *runtime = loop_runtime(resident->loop);
    struct node *node = daemon_node(resident->daemon);
    resident->opening_deadline_ns =
        runtime_now_ns(runtime) + resident->options.client.timeout_ms * NS_PER_MS;
    resident->opening = task_new(runtime, check_opening, resident);
    task_post(resident->opening);
    lobby_open(resident->lobby, node);
    loop_run(resident->loop);
    lobby_close(resident->lobby);
    task_free(resident->opening);
    standing_summary(node_standing(node), &resident->last_summary);
}

static void *run_node(void *context)
{
    static const struct daemon_events events = {.stopped = on_stopped, .wake = on_wake};
    struct resident *resident = context;
    struct error error;
    resident->daemon =
        daemon_start(&resident->options.node, resident->loop, &events, resident, &error);
    if (resident->daemon)
        serve(resident);
    else
        resident->end = error;
    daemon_free(resident->daemon);

    if (resident->end.kind == ERROR_NONE)
        error_format(&resident->end, ERROR_IO, "it has left its chain");
    else
        runtime_log(loop_runtime(resident->loop), SEVERITY_ERROR, "stopped", "%s",
                    resident->end.text);
    resident->ended = true;
    sem_post(&resident->opened);
    return NULL;
}

/* --- On the application's --- */

static bool open_log(struct resident *resident, struct error *error)
{
    const char *path = resident->options.log_file;
    /* The log may be in the data directory, which the node would make too late. */
    struct disk *disk = directory_open(resident->options.node.data_dir, true, error);
    if (!disk)
        return false;
    directory_close(disk);
    resident->log_descriptor = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    return resident->log_descriptor >= 0 || FAIL_SYSTEM(error, errno, "cannot open %s", path);
}

struct resident *resident_start(const struct open_options *options, struct error *error)
{
    struct resident *resident = allocate(sizeof *resident);
    resident->options = *options;
    resident->loop = loop_new(options->node.node.name, error);
    if (!resident->loop || !open_log(resident, error)) {
        loop_free(resident->loop);
        free(resident);
        return NULL;
    }
    loop_log_to(resident->loop, resident->log_descriptor);
    resident->references = 1;
    resident->lobby = lobby_new();
    resident->stop = task_new(loop_runtime(resident->loop), stop_node, resident);
    sem_init(&resident->opened, 0, 0);
    resident->thread = thread_start("catena-node", run_node, resident);

    TEMP_FAILURE_RETRY(sem_wait(&resident->opened));
    if (!resident->ended)
        return resident;
    *error = resident->end;
    resident_release(resident);
    return NULL;
}

void resident_retain(struct resident *resident)
{
    resident->references++;
}

void resident_release(struct resident *resident)
{
    if (--resident->references)
        return;
    task_post(resident->stop);
    pthread_join(resident->thread, NULL);
    task_free(resident->stop);
    loop_free(resident->loop);
    lobby_free(resident->lobby);
    sem_destroy(&resident->opened);
    close(resident->log_descriptor);
    free(resident);
}

struct lobby *resident_lobby(const struct resident *resident)
{
    return resident->lobby;
}

const char *resident_address(const struct resident *resident)
{
    return resident->options.node.node.client_address;
}

bool resident_is_standalone(const struct resident *resident)
{
    return !*resident->options.node.zookeeper.servers;
}

const struct error *resident_end(const struct resident *resident)
{
    return resident->ended ? &resident->end : NULL;
}

const struct chain_summary *resident_last_summary(const struct resident *resident)
{
    return &resident->last_summary;
}

#include "tests/unit/txn/threaded_runtime.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common/base/invariant.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"

#define SLOTS 16

struct threaded_task {
    struct task task; /* its runtime is NULL while the slot is free */
    void (*run)(void *);
    void *context;
    atomic_bool posted;
    uint64_t due_ms; /* 0 for never */
};

/* The engine has one job at a time on a lane, so each job simply gets a thread. */
struct threaded_lane {
    struct lane lane;
    struct job *job;
    pthread_t thread;
    atomic_bool worked;
};

struct threaded_runtime {
    struct runtime runtime;
    _Atomic uint64_t now_ms;
    struct threaded_task tasks[SLOTS];
    struct threaded_lane lanes[SLOTS];
};

static struct threaded_runtime *threaded(struct runtime *runtime)
{
    return CONTAINER_OF(runtime, struct threaded_runtime, runtime);
}

static uint64_t read_ms(struct runtime *runtime)
{
    return threaded(runtime)->now_ms;
}

static uint64_t read_ns(struct runtime *runtime)
{
    return read_ms(runtime) * NS_PER_MS;
}

static struct task *new_task(struct runtime *runtime, void (*run)(void *), void *context)
{
    struct threaded_task *task = threaded(runtime)->tasks;
    while (task->task.runtime)
        INVARIANT(++task < threaded(runtime)->tasks + SLOTS);
    *task = (struct threaded_task){.task = {runtime}, .run = run, .context = context};
    return &task->task;
}

static void post_task(struct task *task)
{
    CONTAINER_OF(task, struct threaded_task, task)->posted = true;
}

static void post_task_after(struct task *task, uint64_t delay_ms)
{
    CONTAINER_OF(task, struct threaded_task, task)->due_ms = read_ms(task->runtime) + delay_ms;
}

static void free_task(struct task *task)
{
    task->runtime = NULL;
}

static struct lane *new_lane(struct runtime *runtime, const char *name)
{
    (void)name;
    struct threaded_lane *lane = threaded(runtime)->lanes;
    while (lane->lane.runtime)
        INVARIANT(++lane < threaded(runtime)->lanes + SLOTS);
    lane->lane.runtime = runtime;
    return &lane->lane;
}

static void *work(void *context)
{
    struct threaded_lane *lane = context;
    lane->job->work(lane->job->context);
    lane->worked = true;
    return NULL;
}

static void submit_job(struct lane *base, struct job *job)
{
    struct threaded_lane *lane = CONTAINER_OF(base, struct threaded_lane, lane);
    INVARIANT(!lane->job);
    lane->job = job;
    int failure = pthread_create(&lane->thread, NULL, work, lane);
    INVARIANT(!failure);
}

static struct job *finish_job(struct threaded_lane *lane)
{
    struct job *job = lane->job;
    if (job)
        pthread_join(lane->thread, NULL);
    lane->job = NULL;
    lane->worked = false;
    return job;
}

static void free_lane(struct lane *lane)
{
    finish_job(CONTAINER_OF(lane, struct threaded_lane, lane));
    lane->runtime = NULL;
}

static void drop_log(struct runtime *runtime, enum severity severity, const char *event,
                     const char *text)
{
    (void)runtime, (void)severity, (void)event, (void)text;
}

struct runtime *threaded_runtime_new(void)
{
    static const struct runtime_ops ops = {
        .now_ns = read_ns,
        .wall_ms = read_ms,
        .random = read_ms,
        .log = drop_log,
        .task_new = new_task,
        .task_post = post_task,
        .task_post_after = post_task_after,
        .task_free = free_task,
        .lane_new = new_lane,
        .lane_submit = submit_job,
        .lane_free = free_lane,
    };
    struct threaded_runtime *runtime = allocate(sizeof *runtime);
    runtime->runtime.ops = &ops;
    runtime->now_ms = 1;
    return &runtime->runtime;
}

void threaded_runtime_turn(struct runtime *runtime)
{
    struct threaded_runtime *loop = threaded(runtime);
    uint64_t now_ms = ++loop->now_ms;
    for (struct threaded_task *task = loop->tasks; task < loop->tasks + SLOTS; task++) {
        bool due = task->due_ms && task->due_ms <= now_ms;
        if (due)
            task->due_ms = 0;
        if (task->task.runtime && (atomic_exchange(&task->posted, false) || due))
            task->run(task->context);
    }
    for (struct threaded_lane *lane = loop->lanes; lane < loop->lanes + SLOTS; lane++) {
        struct job *job = lane->worked ? finish_job(lane) : NULL;
        if (job)
            job->done(job->context);
    }
}

void threaded_runtime_free(struct runtime *runtime)
{
    free(threaded(runtime));
}

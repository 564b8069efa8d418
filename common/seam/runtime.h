/* One event loop, with its clocks, randomness, background threads and log. Servers reach these
 * only through this table, so that the simulator can stand in for all of them.
 *
 * Calls come from the loop's thread unless they say otherwise. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct runtime;

/* A callback that the loop runs when asked to. */
struct task {
    struct runtime *runtime;
};

/* A background thread that runs jobs one at a time, in order. */
struct lane {
    struct runtime *runtime;
};

/* The caller owns a job, and leaves it alone from lane_submit until `done`. */
struct job {
    void (*work)(void *context); /* on the lane; it may block on the disk, but not on the loop */
    void (*done)(void *context); /* afterwards, on the loop */
    void *context;
    struct job *next; /* the lane's */
};

enum severity {
    SEVERITY_INFO,
    SEVERITY_WARNING,
    SEVERITY_ERROR,
};

struct runtime_ops {
    uint64_t (*now_ns)(struct runtime *);
    uint64_t (*wall_ms)(struct runtime *);
    uint64_t (*random)(struct runtime *);
    void (*log)(struct runtime *, enum severity, const char *event, const char *text);

    struct task *(*task_new)(struct runtime *, void (*run)(void *), void *context);
    void (*task_post)(struct task *);
    void (*task_post_after)(struct task *, uint64_t delay_ms);
    void (*task_free)(struct task *);

    struct lane *(*lane_new)(struct runtime *, const char *name);
    void (*lane_submit)(struct lane *, struct job *);
    void (*lane_free)(struct lane *);
};

struct runtime {
    const struct runtime_ops *ops;
};

/* A fresh reading of a monotonic clock that counts suspension. Never 0. Any thread. */
static inline uint64_t runtime_now_ns(struct runtime *runtime)
{
    return runtime->ops->now_ns(runtime);
}

/* Unix time. It may jump, and differ between hosts. Any thread. */
static inline uint64_t runtime_wall_ms(struct runtime *runtime)
{
    return runtime->ops->wall_ms(runtime);
}

/* Unpredictable bits, for identities. Any thread. */
static inline uint64_t runtime_random(struct runtime *runtime)
{
    return runtime->ops->random(runtime);
}

/* Logs one line. `event` is a stable name such as "view-active". Control characters in the text
 * are escaped. Any thread. */
void runtime_log(struct runtime *runtime, enum severity severity, const char *event,
                 const char *format, ...) __attribute__((format(printf, 4, 5)));

static inline struct task *task_new(struct runtime *runtime, void (*run)(void *), void *context)
{
    return runtime->ops->task_new(runtime, run, context);
}

/* Runs the task after this turn's I/O callbacks and before the loop sleeps, once however often it
 * is posted: this is what batches work. Any thread; on the loop's own it makes no system call. */
static inline void task_post(struct task *task)
{
    task->runtime->ops->task_post(task);
}

/* Also runs the task after a delay, which replaces any delay still pending. */
static inline void task_post_after(struct task *task, uint64_t delay_ms)
{
    task->runtime->ops->task_post_after(task, delay_ms);
}

/* The task never runs again. It may free itself. NULL is allowed. */
static inline void task_free(struct task *task)
{
    if (task)
        task->runtime->ops->task_free(task);
}

static inline struct lane *lane_new(struct runtime *runtime, const char *name)
{
    return runtime->ops->lane_new(runtime, name);
}

static inline void lane_submit(struct lane *lane, struct job *job)
{
    lane->runtime->ops->lane_submit(lane, job);
}

/* Waits for the work in progress and drops the rest; no `done` runs afterwards. It may be called
 * from a `done`. NULL is allowed. */
static inline void lane_free(struct lane *lane)
{
    if (lane)
        lane->runtime->ops->lane_free(lane);
}

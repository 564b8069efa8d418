#include "common/system/thread_lane.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "common/system/thread.h"

struct job_queue {
    struct job *first;
    struct job *last;
};

struct thread_lane {
    struct lane lane;
    pthread_t thread;
    struct task *report; /* runs `done` for the finished jobs */
    bool reporting;
    bool freed; /* by a `done`, so the report has yet to release the memory */

    pthread_mutex_t lock; /* of the rest */
    pthread_cond_t changed;
    struct job_queue waiting;
    struct job_queue finished;
    bool stopping;
};

static void queue_push(struct job_queue *queue, struct job *job)
{
    job->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = job;
    queue->last = job;
}

/* NULL when the lane stops. */
static struct job *await_job(struct thread_lane *lane)
{
    pthread_mutex_lock(&lane->lock);
    while (!lane->stopping && !lane->waiting.first)
        pthread_cond_wait(&lane->changed, &lane->lock);
    struct job *job = lane->stopping ? NULL : lane->waiting.first;
    if (job)
        lane->waiting.first = job->next;
    pthread_mutex_unlock(&lane->lock);
    return job;
}

static void *run_jobs(void *context)
{
    struct thread_lane *lane = context;
    for (struct job *job; (job = await_job(lane));) {
        job->work(job->context);
        pthread_mutex_lock(&lane->lock);
        queue_push(&lane->finished, job);
        pthread_mutex_unlock(&lane->lock);
        task_post(lane->report);
    }
    return NULL;
}

static void report_finished(void *context)
{
    struct thread_lane *lane = context;
    pthread_mutex_lock(&lane->lock);
    struct job *next = lane->finished.first;
    lane->finished.first = NULL;
    pthread_mutex_unlock(&lane->lock);

    lane->reporting = true;
    while (next && !lane->freed) {
        struct job *job = next;
        next = job->next;
        job->done(job->context);
    }
    lane->reporting = false;
    if (lane->freed)
        free(lane);
}

struct lane *thread_lane_new(struct runtime *runtime, const char *name)
{
    struct thread_lane *lane = allocate(sizeof *lane);
    lane->lane.runtime = runtime;
    lane->report = task_new(runtime, report_finished, lane);
    pthread_mutex_init(&lane->lock, NULL);
    pthread_cond_init(&lane->changed, NULL);
    lane->thread = thread_start(name, run_jobs, lane);
    return &lane->lane;
}

void thread_lane_submit(struct lane *base, struct job *job)
{
    struct thread_lane *lane = CONTAINER_OF(base, struct thread_lane, lane);
    pthread_mutex_lock(&lane->lock);
    queue_push(&lane->waiting, job);
    pthread_mutex_unlock(&lane->lock);
    pthread_cond_signal(&lane->changed); /* after the unlock, so that the thread wakes only once */
}

void thread_lane_free(struct lane *base)
{
    struct thread_lane *lane = CONTAINER_OF(base, struct thread_lane, lane);
    pthread_mutex_lock(&lane->lock);
    lane->stopping = true;
    pthread_mutex_unlock(&lane->lock);
    pthread_cond_signal(&lane->changed);
    pthread_join(lane->thread, NULL);

    task_free(lane->report);
    pthread_cond_destroy(&lane->changed);
    pthread_mutex_destroy(&lane->lock);
    lane->freed = true;
    if (!lane->reporting)
        free(lane);
}

#include "node/txn/scrubber.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "node/storage/scrub.h"

#define BYTES_PER_MS (32 * MIB / 1000)

struct scrubber {
    struct core *core;
    struct checkpointer *checkpointer;
    struct log_scrub log;
    struct task *timer;

    /* The round. */
    uint64_t started_ns; /* 0 between rounds */
    uint64_t round_size;
    uint64_t next_lsn;
    uint64_t end_lsn;

    /* The lane has these during a step. */
    struct job job;
    struct scrub_position position;
    bool sound;
    bool mended;
    uint64_t step_size;
    struct error error;

    _Atomic uint64_t rounds;
    _Atomic uint64_t scrubbed_size;
    _Atomic uint64_t damages;
    _Atomic uint64_t finished_ms;
};

static void rest_after(struct scrubber *scrubber, uint64_t size)
{
    scrubber->round_size += size;
    scrubber->scrubbed_size += size;
    task_post_after(scrubber->timer, size / BYTES_PER_MS + 1);
}

static void read_pages(void *context)
{
    struct scrubber *scrubber = context;
    scrubber->sound = scrub_step(scrubber->core->store, &scrubber->position, &scrubber->step_size,
                                 &scrubber->mended, &scrubber->error);
}

static void finish_pages(void *context)
{
    struct scrubber *scrubber = context;
    struct core *core = scrubber->core;
    if (!scrubber->sound) {
        scrubber->damages++;
        runtime_log(core->runtime, SEVERITY_ERROR, "scrub-damage", "%s", scrubber->error.text);
        health_fail(&core->health, &scrubber->error);
        return;
    }
    if (scrubber->mended) {
        scrubber->damages++;
        runtime_log(core->runtime, SEVERITY_ERROR, "scrub-damage",
                    "a copy of the page file's root was damaged, and has been written again");
    }
    scrubber->end_lsn = core_applied_lsn(core);
    rest_after(scrubber, scrubber->step_size);
}

/* The trees have all that a damaged record held, so a checkpoint makes it needless. */
static void read_log(struct scrubber *scrubber)
{
    struct error error;
    uint64_t from_lsn = scrubber->next_lsn;
    if (scrubber->log.step(scrubber->log.context, &scrubber->next_lsn, scrubber->end_lsn, &error)) {
        rest_after(scrubber, scrubber->next_lsn - from_lsn);
        return;
    }
    scrubber->damages++;
    scrubber->next_lsn = scrubber->end_lsn;
    runtime_log(scrubber->core->runtime, SEVERITY_ERROR, "scrub-damage",
                "%s; making a checkpoint that does without it", error.text);
    checkpointer_hasten(scrubber->checkpointer);
    rest_after(scrubber, 0);
}

static void end_round(struct scrubber *scrubber)
{
    struct runtime *runtime = scrubber->core->runtime;
    uint64_t duration_ms = (runtime_now_ns(runtime) - scrubber->started_ns) / NS_PER_MS;
    scrubber->started_ns = 0;
    scrubber->rounds++;
    scrubber->finished_ms = runtime_wall_ms(runtime);
    runtime_log(runtime, SEVERITY_INFO, "scrubbed", "checked %" PRIu64 " bytes in %" PRIu64 " ms",
                scrubber->round_size, duration_ms);
    task_post_after(scrubber->timer,
                    max_u64(excess(scrubber->core->settings.scrub_interval_ms, duration_ms), 1));
}

static void take_step(void *context)
{
    struct scrubber *scrubber = context;
    struct core *core = scrubber->core;
    if (health_failure(&core->health) || store_failure(core->store))
        return;
    if (!scrubber->started_ns) {
        scrubber->started_ns = runtime_now_ns(core->runtime);
        scrubber->position = (struct scrub_position){0};
        scrubber->round_size = scrubber->next_lsn = 0;
    }
    scrubber->next_lsn =
        max_u64(scrubber->next_lsn, checkpointer_published_lsn(scrubber->checkpointer));
    if (!scrubber->position.ended)
        checkpointer_submit_between(scrubber->checkpointer, &scrubber->job);
    else if (scrubber->log.step && scrubber->next_lsn < scrubber->end_lsn)
        read_log(scrubber);
    else
        end_round(scrubber);
}

/* The first round comes at a random point of the period. So members do not all read at once, and a
 * node that restarts more often than the period still gets some. */
void scrubber_restart(struct scrubber *scrubber)
{
    struct core *core = scrubber->core;
    uint64_t interval_ms = core->settings.scrub_interval_ms;
    scrubber->started_ns = 0;
    if (interval_ms)
        task_post_after(scrubber->timer, 1 + runtime_random(core->runtime) % interval_ms);
}

struct scrubber *scrubber_new(struct core *core, struct checkpointer *checkpointer,
                              struct log_scrub log)
{
    struct scrubber *scrubber = allocate(sizeof *scrubber);
    scrubber->core = core;
    scrubber->checkpointer = checkpointer;
    scrubber->log = log;
    scrubber->timer = task_new(core->runtime, take_step, scrubber);
    scrubber->job = (struct job){.work = read_pages, .done = finish_pages, .context = scrubber};
    return scrubber;
}

void scrubber_free(struct scrubber *scrubber)
{
    task_free(scrubber->timer);
    free(scrubber);
}

void scrubber_statistics(const struct scrubber *scrubber, struct engine_statistics *statistics)
{
    statistics->scrub_rounds = scrubber->rounds;
    statistics->scrubbed_bytes = scrubber->scrubbed_size;
    statistics->scrub_damages = scrubber->damages;
    statistics->scrub_finished_ms = scrubber->finished_ms;
}

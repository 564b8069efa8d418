/* One client of a benchmark: a handle of its own, on which it performs a workload's operations
 * through the public library. One thread at a time. */
#pragma once

#include "catena.h"
#include "client/cli/bench/trial.h"
#include "client/cli/bench/workloads.h"

/* The library's largest window. */
#define BENCH_DEPTH_MAX 4096

struct bench_actor;

/* Clones `db` and opens a session, so that the run does not wait for one. `number` is below
 * plan->threads. */
struct bench_actor *bench_actor_new(const catena *db, const struct bench_plan *plan, size_t number,
                                    struct error *error);

/* `actor` may be NULL. */
void bench_actor_free(struct bench_actor *actor);

/* Works until the trial is over and its pipeline is empty. Any failed operation ends it. */
bool bench_actor_work(struct bench_actor *actor, struct gauge *gauge, struct error *error);

/* How often its transactions were run again, as after a conflict. */
uint64_t bench_actor_retries(const struct bench_actor *actor);

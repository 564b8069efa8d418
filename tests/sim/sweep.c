#include "tests/sim/sweep.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/invariant.h"
#include "tests/sim/run.h"

#define SEED_CPU_LIMIT_S 30 /* hundreds of times what a seed takes */

struct progress {
    uint64_t seed;
    struct tally tally;
};

static _Noreturn void run_child(struct progress *progress, uint64_t last)
{
    /* A test framework may have handlers that would carry on with its other tests in here. */
    static const int fatal_signals[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE};
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++) {
        struct sigaction action;
        if (sigaction(fatal_signals[i], NULL, &action) == 0 && !(action.sa_flags & SA_SIGINFO))
            signal(fatal_signals[i], SIG_DFL);
    }
    for (;; progress->seed++) {
        setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_sec = SEED_CPU_LIMIT_S}, NULL);
        run_seed(progress->seed);
        const struct tally *tally = trace_tally();
        for (size_t i = 0; i < tally->name_count; i++)
            tally_add(&progress->tally, tally->entries[i].name, tally->entries[i].count);
        if (progress->seed == last)
            exit(EXIT_SUCCESS);
    }
}

static void report_failure(uint64_t seed, int status)
{
    const char *cause = !WIFSIGNALED(status)            ? "see above"
                        : WTERMSIG(status) == SIGVTALRM ? "it does not end"
                                                        : strsignal(WTERMSIG(status));
    fprintf(stderr, "FAILED: make sim SEED=%" PRIu64 " (%s)\n", seed, cause);
}

uint64_t sweep_seeds(uint64_t first, uint64_t last, struct tally *tally)
{
    struct progress *progress =
        mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    INVARIANT(progress != MAP_FAILED && first <= last);
    progress->tally = *tally;
    uint64_t failures = 0;
    for (progress->seed = first;; progress->seed++) {
        fflush(NULL);
        pid_t child = fork();
        if (child == 0)
            run_child(progress, last);
        int status = 0;
        INVARIANT(child > 0 && waitpid(child, &status, 0) == child);
        if (status != 0) {
            report_failure(progress->seed, status);
            failures++;
        }
        if (progress->seed == last)
            break;
    }
    *tally = progress->tally;
    munmap(progress, sizeof *progress);
    return failures;
}

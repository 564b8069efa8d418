#include "common/system/thread.h"

#include <signal.h>
#include <stdbool.h>
#include <stdio.h>

#include "common/base/invariant.h"
#include "common/base/numbers.h"

#define THREAD_NAME_SIZE 16

/* A thread inherits its mask, so it is born with signals blocked. Faults stay open, for crash
 * handlers and sanitizers. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *context)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL};
    sigset_t blocked;
    sigset_t previous;
    sigfillset(&blocked);
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        sigdelset(&blocked, faults[i]);
    pthread_t thread;
    pthread_sigmask(SIG_SETMASK, &blocked, &previous);
    bool thread_available = pthread_create(&thread, NULL, run, context) == 0;
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    INVARIANT(thread_available);

    char short_name[THREAD_NAME_SIZE];
    snprintf(short_name, sizeof short_name, "%s", name);
    pthread_setname_np(thread, short_name);
    return thread;
}

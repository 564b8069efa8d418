/* Background threads that leave the process's signals to its other threads. Any thread. */
#pragma once

#include <pthread.h>

/* Tools show the first 15 bytes of `name`. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *context);

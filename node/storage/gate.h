/* The gate that workers pass between operations. Passing writes only the worker's own pass, so it
 * costs no traffic between processors; closing pays instead, by looking at every pass. Any thread.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "common/base/list.h"

struct gate {
    atomic_bool closed;
    pthread_mutex_t mutex;
    pthread_cond_t opened;
    struct list passes;
};

struct gate_pass {
    atomic_bool inside;
    struct list link;
};

void gate_init(struct gate *gate);
void gate_destroy(struct gate *gate);

/* The pass lasts as long as the gate. */
void gate_add_pass(struct gate *gate, struct gate_pass *pass);

void gate_enter(struct gate *gate, struct gate_pass *pass);
void gate_leave(struct gate_pass *pass);

/* Those who close it take turns. While it waits for a worker it keeps calling `waiting`, which may
 * be NULL. */
void gate_close(struct gate *gate, void (*waiting)(void *), void *context);
void gate_open(struct gate *gate);

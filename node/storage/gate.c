#include "node/storage/gate.h"

#include <sched.h>

#include "common/base/invariant.h"

void gate_init(struct gate *gate)
{
    atomic_init(&gate->closed, false);
    pthread_mutex_init(&gate->mutex, NULL);
    pthread_cond_init(&gate->opened, NULL);
    list_init(&gate->passes);
}

void gate_destroy(struct gate *gate)
{
    pthread_mutex_destroy(&gate->mutex);
    pthread_cond_destroy(&gate->opened);
}

void gate_add_pass(struct gate *gate, struct gate_pass *pass)
{
    pthread_mutex_lock(&gate->mutex);
    list_append(&gate->passes, &pass->link);
    pthread_mutex_unlock(&gate->mutex);
}

static void lock_when_open(struct gate *gate)
{
    pthread_mutex_lock(&gate->mutex);
    while (atomic_load(&gate->closed))
        pthread_cond_wait(&gate->opened, &gate->mutex);
}

/* Each side sets its own flag and then reads the other's, in sequentially consistent order, so at
 * least one of them sees the other. */
void gate_enter(struct gate *gate, struct gate_pass *pass)
{
    bool nested = atomic_exchange(&pass->inside, true);
    INVARIANT(!nested);
    if (!atomic_load(&gate->closed))
        return;
    gate_leave(pass);
    lock_when_open(gate);
    atomic_store(&pass->inside, true);
    pthread_mutex_unlock(&gate->mutex);
}

void gate_leave(struct gate_pass *pass)
{
    atomic_store_explicit(&pass->inside, false, memory_order_release);
}

static bool anyone_inside(struct gate *gate)
{
    LIST_EACH (link, &gate->passes)
        if (atomic_load(&CONTAINER_OF(link, struct gate_pass, link)->inside))
            return true;
    return false;
}

void gate_close(struct gate *gate, void (*waiting)(void *), void *context)
{
    lock_when_open(gate);
    atomic_store(&gate->closed, true);
    while (anyone_inside(gate)) {
        pthread_mutex_unlock(&gate->mutex);
        if (waiting)
            waiting(context);
        sched_yield();
        pthread_mutex_lock(&gate->mutex);
    }
    pthread_mutex_unlock(&gate->mutex);
}

void gate_open(struct gate *gate)
{
    pthread_mutex_lock(&gate->mutex);
    atomic_store(&gate->closed, false);
    pthread_cond_broadcast(&gate->opened);
    pthread_mutex_unlock(&gate->mutex);
}

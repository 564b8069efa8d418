#include "node/embed/lobby.h"

#include <stdlib.h>
#include <sys/eventfd.h>

#include "common/base/memory.h"

/* Deadlines are met this late at most. A fixed period spares transactions the setting of a timer.
 */
#define SWEEP_MS 25

_Static_assert(SEATS_MAX + WORKERS_MAX < STORE_WORKERS_MAX, "every executor gets into the store");
_Static_assert(SEATS_MAX + WORKERS_MAX < LOG_WRITERS_MAX, "every executor gets into the log");

struct lobby {
    struct task *sweep;
    const struct standing *standing;

    pthread_mutex_t seats_mutex;
    struct node *node;
    atomic_size_t seat_count;
    struct seat *seats[SEATS_MAX];
    size_t taker_counts[SEATS_MAX];

    _Alignas(CACHE_LINE) _Atomic uint64_t wake_count;
    atomic_size_t sleeper_count;
    pthread_mutex_t sleepers_mutex; /* its holder waits for nothing */
    struct list sleepers;
};

struct lobby *lobby_new(void)
{
    struct lobby *lobby = allocate(sizeof *lobby);
    pthread_mutex_init(&lobby->seats_mutex, NULL);
    pthread_mutex_init(&lobby->sleepers_mutex, NULL);
    list_init(&lobby->sleepers);
    return lobby;
}

void lobby_free(struct lobby *lobby)
{
    for (size_t i = 0; i < lobby->seat_count; i++)
        seat_free(lobby->seats[i]);
    pthread_mutex_destroy(&lobby->seats_mutex);
    pthread_mutex_destroy(&lobby->sleepers_mutex);
    free(lobby);
}

/* --- Sleepers --- */

static bool is_worth_waking(const struct sleeper *sleeper, const struct standing *standing)
{
    return standing_reached(standing, sleeper->hold.level) >= sleeper->hold.lsn ||
           standing->generation + standing->demotions != sleeper->upheavals;
}

/* A waker raises the wake count and then reads the sleeper count, and a sleeper does the reverse,
 * so at least one of them sees the other. */
static void wake(struct lobby *lobby, bool everyone)
{
    lobby->wake_count++;
    if (lobby->sleeper_count == 0)
        return;
    pthread_mutex_lock(&lobby->sleepers_mutex);
    LIST_EACH (at, &lobby->sleepers) {
        const struct sleeper *sleeper = CONTAINER_OF(at, struct sleeper, in_lobby);
        if (!everyone && !is_worth_waking(sleeper, lobby->standing))
            continue;
        list_remove(at);
        lobby->sleeper_count--;
        eventfd_write(sleeper->doorbell, 1);
    }
    pthread_mutex_unlock(&lobby->sleepers_mutex);
}

void lobby_wake(struct lobby *lobby)
{
    wake(lobby, false);
}

uint64_t lobby_wake_count(const struct lobby *lobby)
{
    return lobby->wake_count;
}

bool lobby_add_sleeper(struct lobby *lobby, struct sleeper *sleeper)
{
    pthread_mutex_lock(&lobby->sleepers_mutex);
    lobby->sleeper_count++;
    bool may_sleep = lobby->wake_count == sleeper->wake_count;
    if (may_sleep)
        list_append(&lobby->sleepers, &sleeper->in_lobby);
    else
        lobby->sleeper_count--;
    pthread_mutex_unlock(&lobby->sleepers_mutex);
    return may_sleep;
}

bool lobby_remove_sleeper(struct lobby *lobby, struct sleeper *sleeper)
{
    pthread_mutex_lock(&lobby->sleepers_mutex);
    bool was_rung = list_empty(&sleeper->in_lobby);
    if (!was_rung)
        lobby->sleeper_count--;
    list_remove(&sleeper->in_lobby);
    pthread_mutex_unlock(&lobby->sleepers_mutex);
    return was_rung;
}

/* --- Seats --- */

struct seat *lobby_take_seat(struct lobby *lobby)
{
    struct seat *seat = NULL;
    pthread_mutex_lock(&lobby->seats_mutex);
    if (lobby->node) {
        size_t best = 0;
        for (size_t i = 1; i < SEATS_MAX; i++)
            if (lobby->taker_counts[i] < lobby->taker_counts[best])
                best = i;
        if (best == lobby->seat_count) {
            lobby->seats[best] = seat_new(lobby->node);
            lobby->seat_count++;
        }
        lobby->taker_counts[best]++;
        seat = lobby->seats[best];
    }
    pthread_mutex_unlock(&lobby->seats_mutex);
    return seat;
}

void lobby_leave_seat(struct lobby *lobby, const struct seat *seat)
{
    pthread_mutex_lock(&lobby->seats_mutex);
    for (size_t i = 0; i < lobby->seat_count; i++)
        lobby->taker_counts[i] -= lobby->seats[i] == seat;
    pthread_mutex_unlock(&lobby->seats_mutex);
}

static void sweep(void *context)
{
    struct lobby *lobby = context;
    bool overdue = false;
    for (size_t i = 0; i < lobby->seat_count; i++) {
        struct seat *seat = lobby->seats[i];
        if (pthread_mutex_trylock(&seat->mutex) != 0)
            continue;
        overdue |= seat_sweep(seat);
        pthread_mutex_unlock(&seat->mutex);
    }
    if (overdue)
        wake(lobby, true);
    task_post_after(lobby->sweep, SWEEP_MS);
}

static void set_node(struct lobby *lobby, struct node *node)
{
    pthread_mutex_lock(&lobby->seats_mutex);
    lobby->node = node;
    pthread_mutex_unlock(&lobby->seats_mutex);
}

void lobby_open(struct lobby *lobby, struct node *node)
{
    lobby->standing = node_standing(node);
    lobby->sweep = task_new(node_server_config(node)->runtime, sweep, lobby);
    task_post_after(lobby->sweep, SWEEP_MS);
    set_node(lobby, node);
}

void lobby_close(struct lobby *lobby)
{
    set_node(lobby, NULL);
    task_free(lobby->sweep);
    for (size_t i = 0; i < lobby->seat_count; i++) {
        pthread_mutex_lock(&lobby->seats[i]->mutex);
        seat_close(lobby->seats[i]);
        pthread_mutex_unlock(&lobby->seats[i]->mutex);
    }
    wake(lobby, true);
}

#include "client/cli/drill/chronicle.h"

#include <stdio.h>
#include <stdlib.h>

#include "client/cli/waiting.h"
#include "common/base/memory.h"

#define LOOK_INTERVAL_MS 20
#define LOOK_TIMEOUT_MS 300 /* short, since a paused node holds up each look for a part of it */
#define RESERVED_EVENTS (2 * MEMBERS_MAX + 4)

struct chronicle {
    uint64_t cluster_id;
    uint64_t start_ms;
    struct buffer addresses;
    pthread_t thread;
    atomic_bool stopping;

    pthread_mutex_t mutex;
    uint64_t view_id;
    struct drill_events *events;
};

static struct drill_event *add_event(struct chronicle *chronicle, enum event_kind kind)
{
    INVARIANT(chronicle->events->count < CHRONICLE_EVENTS_MAX);
    struct drill_event *event = &chronicle->events->items[chronicle->events->count++];
    *event = (struct drill_event){.kind = kind, .time_ms = monotonic_ms() - chronicle->start_ms};
    return event;
}

void chronicle_note(struct chronicle *chronicle, enum event_kind kind, const char *verb,
                    const char *subject)
{
    pthread_mutex_lock(&chronicle->mutex);
    struct drill_event *event = add_event(chronicle, kind);
    snprintf(event->text, sizeof event->text, "%s %s", verb, subject);
    pthread_mutex_unlock(&chronicle->mutex);
}

void chronicle_see(struct chronicle *chronicle, const struct picture *picture)
{
    pthread_mutex_lock(&chronicle->mutex);
    if (picture->active && picture->cluster_id == chronicle->cluster_id &&
        picture->view_id > chronicle->view_id &&
        chronicle->events->count < CHRONICLE_EVENTS_MAX - RESERVED_EVENTS) {
        struct drill_event *event = add_event(chronicle, EVENT_VIEW);
        struct buffer chain = {0};
        picture_describe_chain(picture, &chain);
        snprintf(event->text, sizeof event->text, "%s", (const char *)chain.data);
        buffer_free(&chain);
        chronicle->view_id = event->view_id = picture->view_id;
    }
    pthread_mutex_unlock(&chronicle->mutex);
}

static void *look_out(void *context)
{
    struct chronicle *chronicle = context;
    for (; !chronicle->stopping; sleep_ms(LOOK_INTERVAL_MS)) {
        struct picture picture;
        struct error ignored;
        if (picture_take((const char *)chronicle->addresses.data, LOOK_TIMEOUT_MS, &picture,
                         &ignored))
            chronicle_see(chronicle, &picture);
    }
    return NULL;
}

struct chronicle *chronicle_start(const struct picture *picture, uint64_t start_ms,
                                  struct drill_events *events)
{
    struct chronicle *chronicle = allocate(sizeof *chronicle);
    chronicle->cluster_id = picture->cluster_id;
    chronicle->start_ms = start_ms;
    chronicle->events = events;
    pthread_mutex_init(&chronicle->mutex, NULL);
    picture_addresses(picture, &chronicle->addresses);
    chronicle_see(chronicle, picture);
    bool has_thread = pthread_create(&chronicle->thread, NULL, look_out, chronicle) == 0;
    INVARIANT(has_thread);
    return chronicle;
}

void chronicle_stop(struct chronicle *chronicle)
{
    chronicle->stopping = true;
    pthread_join(chronicle->thread, NULL);
    pthread_mutex_destroy(&chronicle->mutex);
    buffer_free(&chronicle->addresses);
    free(chronicle);
}

/* What happened during a drill, and when: its faults, their repairs, and the active views, which a
 * thread of its own looks out for. A view that lasts only a moment may be missed. Any thread. */
#pragma once

#include "client/cli/picture.h"

#define CHRONICLE_EVENTS_MAX 128

enum event_kind {
    EVENT_FAULT,
    EVENT_REPAIR,
    EVENT_VIEW,
};

struct drill_event {
    enum event_kind kind;
    uint64_t time_ms;
    uint64_t view_id; /* of a view, whose text is its chain */
    char text[MEMBERS_MAX * (NODE_NAME_SIZE + 3)];
};

/* In order of time. The last few places are kept from views, which a sick chain has no end of. */
struct drill_events {
    size_t count;
    struct drill_event items[CHRONICLE_EVENTS_MAX];
};

struct chronicle;

/* Times count from `start_ms`. `events` belong to the chronicle until it is stopped. */
struct chronicle *chronicle_start(const struct picture *picture, uint64_t start_ms,
                                  struct drill_events *events);

void chronicle_note(struct chronicle *chronicle, enum event_kind kind, const char *verb,
                    const char *subject);

/* Notes the picture's view, if that is active and new. */
void chronicle_see(struct chronicle *chronicle, const struct picture *picture);

void chronicle_stop(struct chronicle *chronicle);

/* A drill's throughput over time as an SVG element, with its outage shaded, and a numbered pin for
 * each event after the first. It holds only numbers; the page gives the colours and the words. Any
 * thread. */
#pragma once

#include <stdio.h>

#include "client/cli/drill/verdict.h"

/* The style class of each kind of event. */
extern const char *const timeline_classes[];

void timeline_write(FILE *page, const struct score *score, const struct drill_events *events);

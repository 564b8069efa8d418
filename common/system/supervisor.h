/* Tells systemd how a service is doing, by the datagram protocol of sd_notify(3). Any thread. */
#pragma once

#include <stdbool.h>

/* True if NOTIFY_SOCKET says that something listens. */
bool supervisor_is_present(void);

/* `state` is lines such as "READY=1". It never blocks for over a second, and does nothing without a
 * supervisor. */
void supervisor_notify(const char *state);

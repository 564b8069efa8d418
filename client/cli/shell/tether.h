/* The shell's connection, which goes to whichever node is the head. A command is sent again only
 * if it certainly did not run. Main thread only. */
#pragma once

#include <signal.h>

#include "client/cli/options.h"
#include "client/cli/picture.h"
#include "client/cli/request.h"

/* Starts zeroed, but for the first three. */
struct tether {
    const struct options *options;
    enum level level;
    volatile sig_atomic_t *interrupted; /* ends any wait */

    struct picture picture;
    struct member node; /* that it is, or was last, connected to */
    struct node_request request;
};

/* Also finds out whether the node has closed the connection meanwhile. */
bool tether_is_connected(struct tether *tether);

/* Goes to the head, or after a while to any node that answers, which can then tell what is wrong.
 */
bool tether_connect(struct tether *tether, struct error *error);

/* The reply, which may be an error, is in `request.reply`. If it fails, the connection is closed,
 * and the command may or may not have run. */
bool tether_call(struct tether *tether, const struct slice *words, size_t count,
                 struct error *error);

void tether_close(struct tether *tether);

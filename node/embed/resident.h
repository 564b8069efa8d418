/* A node that lives in an application's process, on a thread of its own. Once it has stopped, for
 * any reason, it has given up its directory, its ports and its threads.
 * Any thread. */
#pragma once

#include "node/embed/lobby.h"
#include "node/embed/options.h"

struct resident;

/* Returns once a standalone node serves, or a member has heard from ZooKeeper and opened its data;
 * it waits for the latter up to the handle's timeout. The caller has the one reference. */
struct resident *resident_start(const struct open_options *options, struct error *error);

void resident_retain(struct resident *resident);

/* The last release stops the node in good order, and waits for that. */
void resident_release(struct resident *resident);

struct lobby *resident_lobby(const struct resident *resident);

/* As the node advertises it. */
const char *resident_address(const struct resident *resident);

bool resident_is_standalone(const struct resident *resident);

/* Why the node has stopped, or NULL while it runs. */
const struct error *resident_end(const struct resident *resident);

/* What it last knew of its chain. It has stopped. */
const struct chain_summary *resident_last_summary(const struct resident *resident);

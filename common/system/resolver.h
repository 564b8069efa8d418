/* Turns addresses into endpoints without blocking the loop. Host names go to a lane, which exists
 * only once there has been one. Calls come from the loop, and no callback runs inside one. */
#pragma once

#include "common/system/address.h"

struct resolver;
struct lookup;

/* There are no endpoints if the address is malformed or its host is unknown. */
typedef void lookup_done_fn(void *context, const struct endpoints *endpoints);

struct resolver *resolver_new(struct runtime *runtime);

/* Every lookup is done or cancelled. Waits for the name service, if it is being asked. */
void resolver_free(struct resolver *resolver);

/* The lookup frees itself when it is done. */
struct lookup *lookup_start(struct resolver *resolver, const char *address, lookup_done_fn *done,
                            void *context);

/* `done` never runs. NULL is allowed. */
void lookup_cancel(struct lookup *lookup);

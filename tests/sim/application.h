/* A client process: the client library's sockets and clock, on the simulated network. One with a
 * body runs it in a fiber. One without is driven from the main stack, and its waits run the world,
 * so that a scenario can be written as a row of blocking calls. */
#pragma once

#include "client/lib/io.h"
#include "tests/sim/fiber.h"
#include "tests/sim/network.h"

struct application {
    struct client_io io;
    struct sim_world *world;
    struct site *site;
    struct network *network;
    struct runtime *runtime;
    struct fiber *fiber;
    struct sim_event alarm;
    bool woken;
    bool crashed;
    uint64_t skipped_ns;
};

/* `body` may be NULL. */
void application_init(struct application *application, struct sim_world *world, struct site *site,
                      void (*body)(void *context), void *context);

/* Its body has returned, and its sockets are closed. */
void application_destroy(struct application *application);

/* Ends early if the application is woken or crashes. */
void application_sleep(struct application *application, uint64_t duration_ns);

/* Ends the present sleep, or makes the present wait return for nothing. */
void application_wake(struct application *application);

/* Nothing more leaves the process. So that its body can still unwind and free its memory, every
 * socket call fails and every wait times out at once, until application_restart. */
void application_crash(struct application *application, bool with_power_cut);
void application_restart(struct application *application);

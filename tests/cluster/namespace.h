/* For tests that listen beyond loopback, or change the network. */
#pragma once

/* A cmocka group set-up. It moves the program, which has no threads yet, into a network namespace
 * of its own, with nothing but loopback. */
int namespace_enter(void **state);

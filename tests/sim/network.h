/* A network of sites, which behaves as TCP does: streams are ordered, slow and bounded; a cut link
 * stalls them; a site without power answers nothing, and resets old streams once it is back.
 * Addresses are "SITE:PORT". */
#pragma once

#include "common/seam/network.h"
#include "tests/support/sim_runtime.h"

#define SITES_MAX 24

struct sim_network;
struct site;

struct network_settings {
    uint64_t latency_ns;  /* typical; now and then a delivery takes far longer */
    uint64_t buffer_size; /* the most that a stream holds in one direction */
};

struct sim_network *sim_network_new(struct sim_world *world, struct network_settings settings);

/* Every listener and stream has been closed. */
void sim_network_free(struct sim_network *network);

/* It has power, and lives as long as the network. */
struct site *site_new(struct sim_network *network, const char *name);

/* Starts a process at the site, turning the power on. */
struct network *site_start(struct site *site, struct runtime *runtime);

/* The process is dead: it sends no more, though its streams remain to be closed. */
void site_halt(struct site *site);

/* The same, but bytes on their way out are lost, and no peer learns that its stream is closed. */
void site_cut_power(struct site *site);

/* One direction. Once it is mended, stalled streams resume after a retransmission delay. */
void site_set_cut(struct site *from, struct site *to, bool cut);

/* True if a link from or to the site is cut. */
bool site_has_cut(const struct site *site);

/* Resets the streams between two sites; `b` may be NULL for any. */
void site_reset_streams(struct site *a, struct site *b);

/* Digests of the members' contents at one LSN. Every member is told to prepare; the head then logs
 * a mark; each member cuts a checkpoint exactly there, and digests it from disk in the background.
 *
 * Any thread, inside the gate or not: these only pass requests to the main loop. */
#pragma once

#include "node/txn/engine.h"

/* Holds back new checkpoints for a few seconds. True once none is in progress; poll until then. */
bool verify_prepare(struct engine *engine);

/* Asks a leader to log a mark that carries `token`, at a moment when that leaves no open
 * transaction's writes in the digest. */
void verify_mark(struct engine *engine, uint64_t token);

enum verify_state {
    VERIFY_UNKNOWN, /* no such mark has arrived */
    VERIFY_MISSED,  /* it came when the node could not cut; start again */
    VERIFY_RUNNING,
    VERIFY_DONE,
};

struct verify_result {
    enum verify_state state;
    uint64_t lsn;
    uint64_t items;  /* users' keys so far */
    uint64_t digest; /* of every tree and the client sessions */
};

void verify_result(struct engine *engine, uint64_t token, struct verify_result *result);

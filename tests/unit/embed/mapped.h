/* One open region of a test's node, in short forms that assert success. The test's own thread. */
#pragma once

#include <unistd.h>

#include "tests/unit/embed/rig.h"

#define PAGE ((size_t)sysconf(_SC_PAGESIZE))

struct mapped {
    catena *db;
    const char *name;
    size_t size;
    catena_region *region;
    uint8_t *bytes;
};

struct mapped mapped_open(catena *db, const char *name, size_t size);
void mapped_persist(struct mapped *mapped, unsigned flags);

/* Drops what was not persisted, and loads what is stored. */
void mapped_reopen(struct mapped *mapped);

/* A disk in memory that keeps exactly the promises of common/seam/disk.h and no more. All its
 * choices come from its seed. Safe for several threads. */
#pragma once

#include "common/seam/disk.h"

struct sim_disk;

struct sim_disk *sim_disk_new(uint64_t seed);

/* An independent copy, with the same synced and unsynced contents and no faults. */
struct sim_disk *sim_disk_clone(struct sim_disk *disk, uint64_t seed);
void sim_disk_free(struct sim_disk *disk);

struct disk *sim_disk_seam(struct sim_disk *disk);

/* What a power cut does to the writes that were not synced. */
enum power_cut {
    POWER_CUT_DROP,    /* all are lost */
    POWER_CUT_TEAR,    /* a prefix survives, ending inside a write */
    POWER_CUT_REORDER, /* each sector keeps a random one of its versions */
};

/* The process died, and its files are closed: frees the lock and ends sim_disk_stop_after and
 * sim_disk_fail_*. A kill loses nothing. */
void sim_disk_kill(struct sim_disk *disk);
void sim_disk_power_cut(struct sim_disk *disk, enum power_cut kind);

/* Counts the calls that change something: writes, syncs, resizes and changes of names. */
uint64_t sim_disk_changes(struct sim_disk *disk);

/* After `count` more changes the next one is the moment of a crash: it and all later calls fail
 * with ERROR_IO and do nothing. */
void sim_disk_stop_after(struct sim_disk *disk, uint64_t count);
bool sim_disk_stopped(struct sim_disk *disk);

/* `stopping` is called at that moment, inside the call that fails. It does not use the disk. */
void sim_disk_on_stop(struct sim_disk *disk, void (*stopping)(void *context), void *context);

/* After `count` more file syncs, one fails with ERROR_IO. The writes that it covered can still be
 * read, but no later sync makes them durable unless they are written again. */
void sim_disk_fail_sync(struct sim_disk *disk, uint64_t count);

/* After `count` more writes, one fails with ERROR_IO, having written some of its sectors. */
void sim_disk_fail_write(struct sim_disk *disk, uint64_t count);

/* While full, whatever would make a file longer fails with ERROR_NO_SPACE. */
void sim_disk_set_full(struct sim_disk *disk, bool full);

/* Flips one bit in every version of a byte. False if the file has no such byte. */
bool sim_disk_flip(struct sim_disk *disk, const char *name, uint64_t offset, unsigned bit);

/* A digest of all names and contents, to show that nothing changed. */
uint64_t sim_disk_digest(struct sim_disk *disk);

/* The contents of one file of a sim_disk: what reads see, what is durable, and the changes between
 * the two. Blocks are shared until written, so holes and clones cost nothing. One thread at a time,
 * though clones may be on different threads. */
#pragma once

#include "tests/support/sim_disk.h"

#define SIM_SECTOR_SIZE 512

struct sim_file;

struct sim_file *sim_file_new(void);
struct sim_file *sim_file_clone(const struct sim_file *file);
void sim_file_free(struct sim_file *file);

uint64_t sim_file_size(const struct sim_file *file);

/* The range lies inside the file. */
void sim_file_read(const struct sim_file *file, uint64_t offset, uint8_t *to, size_t size);
void sim_file_write(struct sim_file *file, uint64_t offset, struct slice bytes);
void sim_file_resize(struct sim_file *file, uint64_t size);
void sim_file_sync(struct sim_file *file);

/* The unsynced writes stay readable, but never become durable. */
void sim_file_forget_writes(struct sim_file *file);
void sim_file_power_cut(struct sim_file *file, enum power_cut kind, uint64_t *random);

void sim_file_flip(struct sim_file *file, uint64_t offset, unsigned bit);
uint64_t sim_file_digest(const struct sim_file *file, uint64_t seed);

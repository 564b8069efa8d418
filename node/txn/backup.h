/* The head's local backup: committed images of recently written keys, so that an in-place writer
 * need not copy before it writes.
 *
 * An image here equals the key's last committed state, or is flagged stale and waits for a refresh.
 * A writer takes the image out for as long as its write is pending, so eviction cannot touch it.
 * Any thread, inside the gate; a call that names a key comes from the holder of its exclusive lock
 * or latch. */
#pragma once

#include "node/txn/health.h"
#include "node/txn/image.h"

struct backup;

/* `refresh` is posted whenever backup_refresh has work. With a ratio of 0 nothing is kept. */
struct backup *backup_new(double ratio, struct store *store, struct task *refresh);
void backup_free(struct backup *backup);

/* The key's committed image, copied now unless a fresh one is here. NULL if the store failed. */
struct image *backup_take(struct backup *backup, struct store_worker *worker, struct hashed_key key,
                          struct buffer *scratch);

/* Gives back a taken image, after a commit that outdated it or a rollback that did not. The caller
 * keeps its reference. */
void backup_return(struct backup *backup, struct image *image, bool outdated);

/* Comes before a write that takes no image. */
void backup_forget(struct backup *backup, struct hashed_key key);

/* Fits the backup to the data's size, and renews some stale images. One thread at a time. False if
 * the store failed. */
bool backup_refresh(struct backup *backup, struct store_worker *worker, struct buffer *scratch);

void backup_clear(struct backup *backup, const struct health *health);

/* Adds to the backup_ fields. Needs no gate. */
void backup_statistics(struct backup *backup, struct engine_statistics *statistics);

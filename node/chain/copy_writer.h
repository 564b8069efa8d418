/* The receiving end of a checkpoint copy. It writes on a thread of its own, so that the node keeps
 * answering its source. Main loop only. */
#pragma once

#include "common/seam/runtime.h"
#include "node/storage/snapshot.h"

/* A zeroed writer is idle. */
struct copy_writer {
    struct import *import;
    uint64_t size; /* of the whole copy; 0 until its first piece */
    uint64_t received;
    uint64_t written;
    bool ready;         /* whole and synced: it can be installed */
    struct error error; /* the copy has failed if this is set */

    struct task *changed;
    struct lane *lane;
    struct job job;
    bool writing; /* the lane has `chunk` and `job_error` */
    bool finishing;
    struct buffer chunk;
    struct buffer waiting;
    struct error job_error;
};

/* `changed` is posted whenever `written`, `ready` or `error` changes. */
void copy_writer_start(struct copy_writer *writer, struct runtime *runtime, struct disk *disk,
                       struct task *changed);

/* Removes the file, unless it was installed. */
void copy_writer_stop(struct copy_writer *writer);

/* False if the piece is out of place, or more than `window` bytes would be waiting for the disk. */
bool copy_writer_add(struct copy_writer *writer, uint64_t offset, uint64_t size, struct slice piece,
                     uint64_t window);

/* Real data to make seeds of, written by a real node. One thread. */
#pragma once

#include "tests/fuzz/stand.h"

enum sample_kind {
    SAMPLE_SMALL,  /* one page of keys */
    SAMPLE_VARIED, /* also deadlines, values of every shape, and a session */
    SAMPLE_DEEP,   /* a tree of three levels */
    SAMPLE_KINDS,
};

/* A stand whose node is running, and has all of this data in its queue. */
struct stand *sample_new(enum sample_kind kind);

/* Waits for a checkpoint, with a transaction open for its note to undo. */
void sample_checkpoint(struct stand *stand);

/* Appends the export of the last checkpoint. */
void sample_export(struct stand *stand, struct buffer *out);

/* Appends the records of the whole log. */
void sample_log(struct stand *stand, struct buffer *out);

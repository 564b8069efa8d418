/* The sending end of `catena backup`: has a checkpoint made, pins it, and reads its export on a
 * lane, one chunk ahead of the client. There is one export at a time, and whoever has its ticket
 * may take the chunks.
 *
 * The main loop alone holds the pin, so a reload can always end it. The last three calls are for
 * any thread, and only pass messages. */
#pragma once

#include "node/txn/checkpointer.h"

#define EXPORTER_CHUNK_SIZE MIB
#define EXPORTER_IDLE_MS 60000 /* a ticket that is not used for this long ends */

struct exporter;

struct exporter *exporter_new(struct core *core, struct checkpointer *checkpointer);
void exporter_free(struct exporter *exporter);

void exporter_note_published(struct exporter *exporter);

/* Ends the export in progress, and lets go of its checkpoint. */
void exporter_cancel(struct exporter *exporter);

uint64_t exporter_finished_count(const struct exporter *exporter);

/* Starts an export that will hold the log up to `lsn` at least. 0 if one is running. */
uint64_t exporter_open(struct exporter *exporter, uint64_t lsn);

enum exporter_result {
    EXPORTER_CHUNK,
    EXPORTER_WAIT,  /* the engine's `unblocked` event follows */
    EXPORTER_ENDED, /* it is all taken, or was given up */
};

/* Exchanges `chunk` for the next one, and says how large the whole export is, or 0 if that is not
 * known yet. */
enum exporter_result exporter_take(struct exporter *exporter, uint64_t ticket, struct buffer *chunk,
                                   uint64_t *export_size);

/* Harmless if the ticket has ended. */
void exporter_close(struct exporter *exporter, uint64_t ticket);

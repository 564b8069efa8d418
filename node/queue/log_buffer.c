#include "node/queue/log_buffer.h"

#define NO_HOLE UINT64_MAX

void log_buffer_init(struct log_buffer *log, struct ring ring, void (*announce)(void *),
                     void *context)
{
    memset(log, 0, sizeof *log);
    log->ring = ring;
    log->announce = announce;
    log->context = context;
    for (size_t i = 0; i < LOG_WRITERS_MAX; i++)
        log->writers[i].pending_lsn = NO_HOLE;
}

void log_buffer_start(struct log_buffer *log, uint64_t cluster_id, uint64_t view_id, uint64_t lsn)
{
    log->cluster_id = cluster_id;
    log->view_id = view_id;
    log->limit_lsn = 0;
    log->reserved_lsn = lsn;
    log->announced = false;
}

bool log_buffer_set_limit(struct log_buffer *log, uint64_t lsn)
{
    if (lsn != log->limit_lsn)
        log->limit_lsn = lsn;
    return log->refused && lsn > log->reserved_lsn && atomic_exchange(&log->refused, false);
}

uint64_t log_buffer_take(struct log_buffer *log)
{
    /* An exchange, so that a writer which finds the flag still set has its record seen below. */
    atomic_exchange(&log->announced, false);
    return log_buffer_peek(log);
}

uint64_t log_buffer_peek(const struct log_buffer *log)
{
    uint64_t filled = log->reserved_lsn;
    for (size_t i = 0, count = log->writer_count; i < count; i++)
        filled = min_u64(filled, log->writers[i].pending_lsn);
    return filled;
}

struct log_writer *log_writer_new(struct log_buffer *log)
{
    for (size_t i = 0; i < LOG_WRITERS_MAX; i++) {
        if (atomic_exchange(&log->writers[i].taken, true))
            continue;
        size_t count = log->writer_count;
        while (count <= i && !atomic_compare_exchange_weak(&log->writer_count, &count, i + 1)) {
        }
        return &log->writers[i];
    }
    return NULL;
}

void log_writer_free(struct log_writer *writer)
{
    INVARIANT(writer->pending_lsn == NO_HOLE);
    writer->taken = false;
}

static void close_hole(struct log_buffer *log, struct log_writer *writer)
{
    writer->pending_lsn = NO_HOLE;
    if (!log->announced && !atomic_exchange(&log->announced, true))
        log->announce(log->context);
}

bool log_reserve(struct log_buffer *log, struct log_writer *writer, size_t body_size,
                 struct log_slot *slot)
{
    size_t size = record_size(body_size);
    uint64_t lsn = atomic_load_explicit(&log->reserved_lsn, memory_order_relaxed);
    do {
        if (lsn >= log->limit_lsn) {
            /* The announcement makes the chain set the limit again, and so see the flag. */
            log->refused = true;
            close_hole(log, writer);
            return false;
        }
        /* The exchange below publishes this store. */
        atomic_store_explicit(&writer->pending_lsn, lsn, memory_order_release);
    } while (!atomic_compare_exchange_weak(&log->reserved_lsn, &lsn, lsn + size));

    *slot = (struct log_slot){
        .body = ring_at(&log->ring, lsn) + RECORD_HEADER_SIZE,
        .body_size = body_size,
        .lsn = lsn,
        .end_lsn = lsn + size,
    };
    return true;
}

void log_release(struct log_buffer *log, struct log_writer *writer, const struct log_slot *slot)
{
    record_seal(slot->body - RECORD_HEADER_SIZE, slot->lsn, log->view_id, slot->body_size,
                log->cluster_id);
    close_hole(log, writer);
}

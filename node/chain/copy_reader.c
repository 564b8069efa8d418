#include "node/chain/copy_reader.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct copy_reader {
    struct snapshot *snapshot;
    size_t chunk_size;
    struct task *changed;
    struct lane *lane;
    struct job job;
    bool reading; /* the lane has `next` and `error` */
    struct buffer next;
    struct error error;
    struct buffer chunk;
    size_t taken;
};

static void read_chunk(void *context)
{
    struct copy_reader *reader = context;
    if (snapshot_export(reader->snapshot, reader->chunk_size, &reader->next, &reader->error))
        reader->error.kind = ERROR_NONE;
}

static void finish_chunk(void *context)
{
    struct copy_reader *reader = context;
    reader->reading = false;
    task_post(reader->changed);
}

static void begin_chunk(struct copy_reader *reader)
{
    reader->reading = true;
    reader->next.size = 0;
    reader->job = (struct job){.work = read_chunk, .done = finish_chunk, .context = reader};
    lane_submit(reader->lane, &reader->job);
}

struct copy_reader *copy_reader_new(struct runtime *runtime, struct snapshot *snapshot,
                                    size_t chunk_size, struct task *changed)
{
    struct copy_reader *reader = allocate(sizeof *reader);
    reader->snapshot = snapshot;
    reader->chunk_size = chunk_size;
    reader->changed = changed;
    reader->lane = lane_new(runtime, "copy-read");
    begin_chunk(reader);
    return reader;
}

void copy_reader_free(struct copy_reader *reader)
{
    if (!reader)
        return;
    lane_free(reader->lane);
    snapshot_free(reader->snapshot);
    buffer_free(&reader->next);
    buffer_free(&reader->chunk);
    free(reader);
}

bool copy_reader_take(struct copy_reader *reader, size_t limit, struct slice *bytes,
                      struct error *error)
{
    if (!reader->reading && reader->error.kind != ERROR_NONE) {
        *error = reader->error;
        return false;
    }
    if (reader->taken == reader->chunk.size && !reader->reading && reader->next.size) {
        struct buffer spent = reader->chunk;
        reader->chunk = reader->next;
        reader->next = spent;
        reader->taken = 0;
        begin_chunk(reader);
    }
    size_t size = min_u64(limit, reader->chunk.size - reader->taken);
    *bytes = slice_of(size ? reader->chunk.data + reader->taken : NULL, size);
    reader->taken += size;
    return true;
}

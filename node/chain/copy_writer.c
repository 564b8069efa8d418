#include "node/chain/copy_writer.h"

void copy_writer_start(struct copy_writer *writer, struct runtime *runtime, struct disk *disk,
                       struct task *changed)
{
    *writer = (struct copy_writer){.changed = changed, .lane = lane_new(runtime, "copy-write")};
    writer->import = import_begin(disk, &writer->job_error);
    if (!writer->import)
        writer->error = writer->job_error;
}

void copy_writer_stop(struct copy_writer *writer)
{
    lane_free(writer->lane);
    import_free(writer->import);
    buffer_free(&writer->chunk);
    buffer_free(&writer->waiting);
    *writer = (struct copy_writer){0};
}

static void write_chunk(void *context)
{
    struct copy_writer *writer = context;
    if (import_write(writer->import, buffer_slice(&writer->chunk), &writer->job_error) &&
        (!writer->finishing || import_finish(writer->import, &writer->job_error)))
        writer->job_error.kind = ERROR_NONE;
}

static void finish_chunk(void *context);

static void begin_chunk(struct copy_writer *writer)
{
    if (writer->writing || writer->waiting.size == 0 || writer->error.kind != ERROR_NONE)
        return;
    struct buffer spent = writer->chunk;
    writer->chunk = writer->waiting;
    writer->waiting = spent;
    writer->waiting.size = 0;
    writer->writing = true;
    writer->finishing = writer->received == writer->size;
    writer->job = (struct job){.work = write_chunk, .done = finish_chunk, .context = writer};
    lane_submit(writer->lane, &writer->job);
}

static void finish_chunk(void *context)
{
    struct copy_writer *writer = context;
    writer->writing = false;
    writer->error = writer->job_error;
    writer->written += writer->chunk.size;
    writer->ready = writer->finishing && writer->error.kind == ERROR_NONE;
    begin_chunk(writer);
    task_post(writer->changed);
}

bool copy_writer_add(struct copy_writer *writer, uint64_t offset, uint64_t size, struct slice piece,
                     uint64_t window)
{
    if (writer->error.kind != ERROR_NONE)
        return true;
    uint64_t end = writer->received + piece.size;
    if (offset != writer->received || (writer->size && size != writer->size) || end > size ||
        end - writer->written > window)
        return false;
    writer->size = size;
    writer->received = end;
    buffer_append(&writer->waiting, piece);
    begin_chunk(writer);
    return true;
}

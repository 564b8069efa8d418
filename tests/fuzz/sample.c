#include "tests/fuzz/sample.h"

#include "common/resp/reply.h"
#include "node/queue/queue.h"

#define DEEP_KEY_COUNT 22

static void ask(struct stand *stand, struct slice commands)
{
    size_t failed_commands = stand_ask(stand, commands);
    INVARIANT(failed_commands == 0);
}

/* Few long keys fit a page, and their zeros take no room in a seed. */
static void add_long_keys(struct stand *stand)
{
    struct buffer commands = {0};
    uint8_t key[KEY_SIZE_MAX] = {'d'};
    for (unsigned i = 0; i < DEEP_KEY_COUNT; i++) {
        key[sizeof key - 1] = (uint8_t)(1 + i * 5 % DEEP_KEY_COUNT);
        struct slice words[] = {slice_of_text("SET"), slice_of(key, sizeof key),
                                slice_of_text("v")};
        resp_encode_command(&commands, words, COUNT_OF(words));
    }
    ask(stand, buffer_slice(&commands));
    buffer_free(&commands);
}

struct stand *sample_new(enum sample_kind kind)
{
    struct stand *stand = stand_new();
    bool started = stand_start(stand);
    INVARIANT(started);
    ask(stand, slice_of_text("MSET a 1 c 3 e 5 f 6\nDEL e\n"));
    if (kind == SAMPLE_VARIED)
        ask(stand, slice_of_text("SET soon v PX 70\nPEXPIRE a 9000000\nSETRANGE large 1 x\n"
                                 "SETRANGE large 9000 y\nSETRANGE huge 5 x\nSETRANGE huge 40000 y\n"
                                 "SESSION OPEN gone 1 1\nSESSION END\nSESSION OPEN s 1 1\n"
                                 "BATCH 1 0 0 INCRBY n 5\nBATCH 2 1 0 DEL f\n"));
    if (kind == SAMPLE_DEEP)
        add_long_keys(stand);
    return stand;
}

void sample_checkpoint(struct stand *stand)
{
    struct engine *engine = node_engine(stand->node);
    uint64_t lsn = engine_applied_lsn(engine);
    ask(stand, slice_of_text("BEGIN\nSET c open\nSET g open\nPERSIST a\nGET c\n"));
    bool published = SIM_RUN_UNTIL(stand->world, engine_checkpoint_lsn(engine) >= lsn, 1000);
    INVARIANT(published);
}

void sample_export(struct stand *stand, struct buffer *out)
{
    struct error error;
    struct snapshot *snapshot = snapshot_pin(engine_store(node_engine(stand->node)));
    bool exported = snapshot_export(snapshot, SIZE_MAX, out, &error);
    INVARIANT(exported);
    snapshot_free(snapshot);
}

void sample_log(struct stand *stand, struct buffer *out)
{
    struct error error;
    size_t size = engine_applied_lsn(node_engine(stand->node));
    struct queue *queue = queue_open(stand->config.disk, FILE_READ_ONLY, &error);
    bool was_read = queue && queue_read(queue, 0, buffer_extend(out, size), size, &error);
    INVARIANT(was_read);
    queue_close(queue);
}

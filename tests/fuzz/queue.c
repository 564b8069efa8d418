/* The queue. After a byte that says which, an input is either the files `identity` and `queue`, or
 * the bodies of records, which are sealed and queued here so that they can change in size. A node
 * with an empty page file is checked, and then recovers from them and is put to work.
 *
 * If it comes through, it must leave sound files behind. */
#include "node/queue/queue.h"
#include "node/chain/identity.h"
#include "tests/fuzz/sample.h"
#include "tests/fuzz/sparse.h"
#include "tests/fuzz/target.h"

#define CLUSTER_ID 7

enum form {
    FORM_FILES,
    FORM_BODIES, /* each a piece, after a byte for its view */
    FORM_COUNT,
};

static const char *const file_names[] = {IDENTITY_FILE_NAME, QUEUE_FILE_NAME, NULL};

static void queue_bodies(struct disk *disk, struct reader *input)
{
    struct buffer log = {0};
    while (input->rest.size) {
        uint64_t view_id = read_u8(input);
        struct slice body = fuzz_read_piece(input);
        uint64_t lsn = log.size;
        uint8_t *record = buffer_extend(&log, record_size(body.size));
        slice_copy(record + RECORD_HEADER_SIZE, body);
        record_seal(record, lsn, view_id, body.size, CLUSTER_ID);
    }
    struct error error;
    struct identity identity = {
        .node_id = 1, .starts = 1, .cluster_id = CLUSTER_ID, .known_view = 1, .has_files = true};
    struct queue *queue = queue_create(disk, STAND_QUEUE_SIZE,
                                       journal_record_size_max(STAND_TRANSACTION_SIZE_MAX), &error);
    bool written =
        queue && identity_establish(&identity, disk, &error) &&
        queue_write(queue, 0, slice_of(log.data, min_u64(log.size, STAND_QUEUE_SIZE)), &error);
    INVARIANT(written);
    identity_close(&identity);
    queue_close(queue);
    buffer_free(&log);
}

static void run(struct reader *input)
{
    struct stand *stand = stand_new();
    struct disk *disk = stand->config.disk;
    struct error error;
    store_close(store_open(&(struct store_config){disk, STORE_CACHE_SIZE_MIN, true}, &error));
    if (read_u8(input) % FORM_COUNT == FORM_FILES)
        sparse_unpack(input, disk, file_names);
    else
        queue_bodies(disk, input);
    stand_check(stand);
    bool stays_sound = !stand_exercise(stand) || stand_check(stand);
    INVARIANT(stays_sound);
    stand_free(stand);
}

static void append_bodies(struct stand *stand, struct buffer *seed)
{
    struct buffer log = {0};
    sample_log(stand, &log);
    append_u8(seed, FORM_BODIES);
    struct slice records = buffer_slice(&log);
    for (struct record record; record_next(&records, &record);) {
        append_u8(seed, (uint8_t)record.view_id);
        fuzz_append_piece(seed, record.body);
    }
    buffer_free(&log);
}

static void make_seeds(struct fuzz_seeds *seeds)
{
    for (enum sample_kind kind = SAMPLE_SMALL; kind <= SAMPLE_VARIED; kind++) {
        struct stand *stand = sample_new(kind);
        if (kind == SAMPLE_SMALL)
            stand_ask(stand, slice_of_text("FLUSHALL\nVERIFY PREPARE\nVERIFY MARK 1\nSET a 1\n"));
        append_bodies(stand, fuzz_new_seed(seeds));
        if (kind == SAMPLE_SMALL)
            stand_stop(stand);
        struct buffer *seed = fuzz_new_seed(seeds);
        append_u8(seed, FORM_FILES);
        sparse_pack(stand->config.disk, file_names, seed);
        stand_free(stand);
    }
}

const struct fuzz_target fuzz_queue = {.name = "queue", .run = run, .make_seeds = make_seeds};

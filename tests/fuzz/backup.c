/* Backups. An input is the file. One that passes verification must restore, to a directory that
 * passes the check and that a node can work on. Its export also goes to an import, unverified, as a
 * copy from another node does; if that is accepted, it must open. Its pages are checked as they are
 * read, which is the pages target's business. */
#include "node/restore.h"
#include "tests/fuzz/sample.h"
#include "tests/fuzz/sparse.h"
#include "tests/fuzz/target.h"

#define FILE_NAME "backup"
#define PIECE_SIZE 5000

static const char *const file_names[] = {FILE_NAME, NULL};

static bool feed_import(struct file *file, struct import *import, struct error *error)
{
    uint64_t size;
    bool working = file_size(file, &size, error);
    for (uint64_t at = ARCHIVE_HEADER_SIZE; working && at < size; at += PIECE_SIZE) {
        uint8_t bytes[PIECE_SIZE];
        struct slice piece = slice_of(bytes, min_u64(sizeof bytes, size - at));
        working =
            file_read(file, at, bytes, piece.size, error) && import_write(import, piece, error);
    }
    return working && import_finish(import, error) && import_install(import, NULL, error);
}

static void import_unverified(struct disk *disk)
{
    struct error error = {0};
    struct file *file = disk_open(disk, FILE_NAME, FILE_READ_ONLY, &error);
    struct import *import = import_begin(disk, &error);
    INVARIANT(file && import);
    if (fuzz_check(feed_import(file, import, &error), &error)) {
        struct store *store = store_open(
            &(struct store_config){.disk = disk, .cache_size = STORE_CACHE_SIZE_MIN}, &error);
        bool import_opens = store != NULL;
        INVARIANT(import_opens);
        store_close(store);
    }
    import_free(import);
    file_close(file);
}

static void restore_and_use(const struct archive *archive)
{
    struct stand *stand = stand_new();
    struct restore restore = {.cluster_id = 1, .node_id = 1};
    struct error error;
    bool restores = restore_archive(archive, stand->config.disk, &restore, &error);
    INVARIANT(restores);
    bool serves = stand_check(stand) && stand_exercise(stand);
    INVARIANT(serves);
    stand_free(stand);
}

static void run(struct reader *input)
{
    struct sim_disk *shelf = sim_disk_new(1);
    struct disk *disk = sim_disk_seam(shelf);
    struct archive archive;
    struct error error = {0};
    sparse_unpack(input, disk, file_names);
    if (fuzz_check(archive_verify(&archive, disk, FILE_NAME, NULL, &error), &error))
        restore_and_use(&archive);
    archive_close(&archive);
    import_unverified(disk);
    sim_disk_free(shelf);
}

static void write_backup(struct stand *stand)
{
    struct buffer header = {0};
    struct buffer export = {0};
    sample_export(stand, &export);
    archive_append_header(&(struct archive_header){1, 1, export.size}, &header);

    struct error error;
    struct archive archive;
    struct slice parts[] = {buffer_slice(&header), buffer_slice(&export)};
    struct file *file = disk_open(stand->config.disk, FILE_NAME, FILE_CREATE, &error);
    bool is_valid = file && file_write_parts(file, 0, parts, COUNT_OF(parts), &error) &&
                    archive_verify(&archive, stand->config.disk, FILE_NAME, NULL, &error);
    INVARIANT(is_valid);
    archive_close(&archive);
    file_close(file);
    buffer_free(&header);
    buffer_free(&export);
}

static void make_seeds(struct fuzz_seeds *seeds)
{
    for (enum sample_kind kind = SAMPLE_SMALL; kind < SAMPLE_KINDS; kind++) {
        struct stand *stand = sample_new(kind);
        sample_checkpoint(stand);
        write_backup(stand);
        sparse_pack(stand->config.disk, file_names, fuzz_new_seed(seeds));
        stand_free(stand);
    }
}

const struct fuzz_target fuzz_backup = {.name = "backup", .run = run, .make_seeds = make_seeds};

/* Backups: what they hold, files that are damaged or forged, and the cluster that they make. */
#include "node/check.h"
#include "node/restore.h"
#include "node/storage/export_format.h"
#include "node/txn/exporter.h"
#include "tests/sim/scenario.h"

#define NAME "backup"
#define NEW_CLUSTER_ID 4242
#define FILLERS 12
#define FILLER_SIZE 3000

/* Where the export's header has them. */
#define PAGE_LIMIT_AT (ARCHIVE_HEADER_SIZE + 12)
#define NOTE_SIZE_AT (ARCHIVE_HEADER_SIZE + 20)
#define ITEMS_AT (ARCHIVE_HEADER_SIZE + 28)

static struct error error;

static struct exporter *exporter_of(struct host *host)
{
    return engine_exporter(node_engine(host->node));
}

static uint64_t begin_backup(struct host *host)
{
    return exporter_open(exporter_of(host), engine_applied_lsn(node_engine(host->node)));
}

static struct buffer take_backup(struct cluster *cluster, struct host *host)
{
    struct buffer bytes = {0};
    struct buffer chunk = {0};
    struct archive_header header = {0};
    uint64_t ticket = begin_backup(host);
    do {
        chunk.size = 0;
        AWAIT(cluster, chunk.size || exporter_take(exporter_of(host), ticket, &chunk,
                                                   &header.export_size) == EXPORTER_CHUNK);
        if (bytes.size == 0)
            archive_append_header(&header, &bytes);
        buffer_append(&bytes, buffer_slice(&chunk));
    } while (bytes.size < ARCHIVE_HEADER_SIZE + header.export_size);
    buffer_free(&chunk);
    return bytes;
}

/* It is taken while a transaction has written in place. */
static int make_backup(void **state)
{
    static struct buffer backup;
    struct cluster *cluster = scenario_chain();
    catena *db = scenario_connect(cluster, "level=buffered");
    for (size_t i = 0; i < FILLERS; i++)
        assert_int_equal(put_filler(db, i, FILLER_SIZE), CATENA_OK);
    put_text(db, "changed", "committed");
    catena_txn *txn;
    catena_slice value;
    assert_int_equal(catena_begin(db, &txn), CATENA_OK);
    assert_int_equal(catena_put(txn, catena_text("changed"), catena_text("still open")), CATENA_OK);
    assert_int_equal(catena_put(txn, catena_text("added"), catena_text("still open")), CATENA_OK);
    assert_int_equal(catena_get(txn, catena_text("added"), &value), CATENA_OK);
    backup = take_backup(cluster, &cluster->hosts[HEAD]);
    assert_non_null(memmem(backup.data, backup.size, "still open", strlen("still open")));
    assert_int_equal(catena_commit(txn), CATENA_OK);
    catena_close(db);
    scenario_end(cluster);
    *state = &backup;
    return 0;
}

static int free_backup(void **state)
{
    buffer_free(*state);
    return 0;
}

static struct sim_disk *disk_with(struct slice bytes)
{
    struct sim_disk *disk = sim_disk_new(1);
    struct file *file = disk_open(sim_disk_seam(disk), NAME, FILE_CREATE, &error);
    assert_true(bytes.size == 0 || file_write(file, 0, bytes, &error));
    file_close(file);
    return disk;
}

/* `target` is NULL to verify only. */
static bool restore(struct slice bytes, struct sim_disk *target)
{
    struct sim_disk *source = disk_with(bytes);
    struct archive archive;
    struct restore plan = {.cluster_id = NEW_CLUSTER_ID, .node_id = 99};
    bool done = archive_verify(&archive, sim_disk_seam(source), NAME, NULL, &error) &&
                (!target || restore_archive(&archive, sim_disk_seam(target), &plan, &error));
    assert_true(!done || !target || plan.key_count == FILLERS + 1);
    archive_close(&archive);
    sim_disk_free(source);
    return done;
}

static void a_restored_node_founds_a_chain_that_the_others_copy_whenever_it_crashes(void **state)
{
    for (uint64_t crash_after = 0; crash_after < 24; crash_after++) {
        struct cluster_settings settings = cluster_defaults(POSITIONS);
        struct cluster *cluster = cluster_new(crash_after + 1, &settings);
        struct host *founder = &cluster->hosts[crash_after % POSITIONS];
        struct sim_disk *disk = sim_disk_new(crash_after);
        assert_true(restore(buffer_slice(*state), disk));
        sim_disk_power_cut(disk, POWER_CUT_DROP);
        host_replace_disk(founder, disk);
        host_start(founder);
        host_crash_after(founder, crash_after, &(enum power_cut){POWER_CUT_REORDER});
        sim_world_run_for(cluster->world, 3000);
        host_disarm(founder);
        host_start(founder);
        scenario_heal(cluster);

        assert_int_equal(cluster_view(cluster)->cluster_id, NEW_CLUSTER_ID);
        expect_everywhere(cluster, "changed", "committed");
        expect_everywhere(cluster, "added", NULL);
        struct engine_statistics statistics;
        engine_statistics(node_engine(founder->node), &statistics);
        assert_int_equal(statistics.sessions, 0);
        catena *db = scenario_connect(cluster, "");
        expect_filler(db, FILLERS - 1, FILLER_SIZE);
        put_text(db, "added", "later");
        catena_close(db);
        scenario_end(cluster);
    }
}

static void a_restore_that_is_cut_off_leaves_all_the_data_or_no_node(void **state)
{
    bool done = false;
    for (uint64_t changes = 0; !done; changes++) {
        struct sim_disk *disk = sim_disk_new(changes);
        sim_disk_stop_after(disk, changes);
        done = restore(buffer_slice(*state), disk);
        sim_disk_power_cut(disk, POWER_CUT_REORDER);
        struct node_check check;
        if (node_check(sim_disk_seam(disk), NULL, NULL, &check, &error))
            assert_int_equal(check.store.items[0], FILLERS + 1);
        else
            assert_true(!done && (error.kind == ERROR_NOT_FOUND || strstr(error.text, "but no")));
        sim_disk_free(disk);
    }
}

static void assert_refused(struct slice bytes, const char *complaint)
{
    assert_false(restore(bytes, NULL));
    if (!strstr(error.text, complaint))
        fail_msg("expected '%s' in: %s", complaint, error.text);
}

static void a_flipped_bit_or_a_wrong_length_is_refused(void **state)
{
    struct buffer *backup = *state;
    assert_true(restore(buffer_slice(backup), NULL));
    for (size_t at = 0; at < backup->size; at += 1 + at / 64) {
        assert_refused(slice_of(backup->data, at), NAME);
        backup->data[at] ^= 4;
        assert_refused(buffer_slice(backup), "");
        backup->data[at] ^= 4;
    }
    assert_refused(slice_of(backup->data, backup->size - 1), "cut short");
    append_u8(backup, 0);
    assert_refused(buffer_slice(backup), "past its end");
    backup->size--;
}

static size_t reseal_part(uint8_t *bytes, size_t at, size_t size, uint64_t *chain)
{
    *chain = checksum(slice_of(bytes + at, size), *chain);
    store_u64(bytes + at + size, *chain);
    return at + size + EXPORT_SEAL_BYTES;
}

/* Changes a number, and then makes every checksum right again. */
static void assert_forgery_is_refused(const struct buffer *backup, size_t offset, uint32_t number,
                                      const char *complaint)
{
    struct buffer forged = {0};
    buffer_append(&forged, buffer_slice(backup));
    uint8_t *bytes = forged.data;
    store_u32(bytes + offset, number);
    uint64_t chain = 0;
    size_t index_size = load_u32(backup->data + PAGE_LIMIT_AT) * EXPORT_INDEX_ENTRY_BYTES;
    size_t at = reseal_part(bytes, ARCHIVE_HEADER_SIZE, EXPORT_HEADER_BYTES, &chain);
    size_t index_at = reseal_part(bytes, at, load_u64(backup->data + NOTE_SIZE_AT), &chain);
    for (at = index_at + index_size + EXPORT_SEAL_BYTES; at < forged.size;
         at += EXPORT_PAGE_BYTES + EXPORT_SEAL_BYTES) {
        uint32_t page = load_u32(backup->data + at);
        store_u64(bytes + index_at + page * EXPORT_INDEX_ENTRY_BYTES,
                  page_checksum(bytes + at + sizeof page, page_identity(0, page)));
    }
    for (at = reseal_part(bytes, index_at, index_size, &chain); at < forged.size;)
        at = reseal_part(bytes, at, EXPORT_PAGE_BYTES, &chain);
    assert_refused(buffer_slice(&forged), complaint);
    buffer_free(&forged);
}

static void a_forgery_with_right_checksums_is_refused(void **state)
{
    const struct buffer *backup = *state;
    size_t note_at = ARCHIVE_HEADER_SIZE + EXPORT_HEADER_BYTES + EXPORT_SEAL_BYTES;
    size_t last_page_at = backup->size - EXPORT_SEAL_BYTES - EXPORT_PAGE_BYTES;
    assert_forgery_is_refused(backup, 8, ARCHIVE_FORMAT + 1, "use a newer release");
    assert_forgery_is_refused(backup, PAGE_LIMIT_AT, PAGE_IDS_MAX, "not of the size it claims");
    assert_forgery_is_refused(backup, NOTE_SIZE_AT + 4, 1000, "not of the size it claims");
    assert_forgery_is_refused(backup, ITEMS_AT, 1, "a wrong count of items");
    assert_forgery_is_refused(backup, note_at, 0, "note is malformed");
    assert_forgery_is_refused(backup, last_page_at, PAGE_IDS_MAX - 1, "out of place");
    assert_forgery_is_refused(backup, last_page_at + 4, 0xffff0000, "a malformed page");
}

static bool has_ended(struct host *host, uint64_t ticket)
{
    struct buffer chunk = {0};
    uint64_t size;
    enum exporter_result result = exporter_take(exporter_of(host), ticket, &chunk, &size);
    buffer_free(&chunk);
    return result == EXPORTER_ENDED;
}

TEST(a_backup_ends_when_its_client_falls_silent_or_its_node_rebuilds)
{
    struct cluster_settings settings = cluster_defaults(POSITIONS);
    settings.node.engine.scrub_interval_ms = 1000;
    struct cluster *cluster = scenario_start(&settings);
    struct host *host = &cluster->hosts[TAIL];
    uint64_t ticket = begin_backup(host);
    sim_world_run_for(cluster->world, EXPORTER_IDLE_MS - 1000);
    assert_int_equal(begin_backup(host), 0);
    sim_world_run_for(cluster->world, 2000);
    assert_true(has_ended(host, ticket));

    assert_true(probe_order(cluster, &cluster->hosts[HEAD], "SET key value"));
    ticket = begin_backup(host);
    assert_true(ticket);
    sim_world_run_for(cluster->world, 500);
    for (uint64_t at = ROOT_COPIES * PAGE_BYTES; host_flip(host, "pages", at, 0);)
        at += PAGE_BYTES;
    AWAIT(cluster, host_service(host) == SERVICE_NONE);
    scenario_heal(cluster);
    assert_true(has_ended(host, ticket));
    scenario_end(cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_restored_node_founds_a_chain_that_the_others_copy_whenever_it_crashes),
        cmocka_unit_test(a_restore_that_is_cut_off_leaves_all_the_data_or_no_node),
        cmocka_unit_test(a_flipped_bit_or_a_wrong_length_is_refused),
        cmocka_unit_test(a_forgery_with_right_checksums_is_refused),
        cmocka_unit_test(a_backup_ends_when_its_client_falls_silent_or_its_node_rebuilds),
    };
    return cmocka_run_group_tests(tests, make_backup, free_backup);
}

#include "tests/unit/storage/rig.h"

#include "common/base/checksum.h"
#include "common/base/random.h"

static bool open_store(struct rig *rig, bool create)
{
    struct store_config config = {sim_disk_seam(rig->disk), rig->cache_size, create};
    rig->store = store_open(&config, &rig->error);
    if (!rig->store)
        return false;
    rig->worker = store_worker_new(rig->store);
    store_enter(rig->worker);
    return true;
}

struct rig rig_create(uint64_t cache_size)
{
    struct rig rig = {.disk = sim_disk_new(1), .cache_size = cache_size};
    assert_true(open_store(&rig, true));
    return rig;
}

bool rig_open(struct rig *rig)
{
    return open_store(rig, false);
}

void rig_close(struct rig *rig)
{
    store_worker_free(rig->worker);
    store_close(rig->store);
    rig->worker = NULL;
    rig->store = NULL;
}

void rig_destroy(struct rig *rig)
{
    rig_close(rig);
    sim_disk_free(rig->disk);
}

static void close_gate(struct rig *rig)
{
    store_leave(rig->worker);
    store_close_gate(rig->store);
}

static void open_gate(struct rig *rig)
{
    store_open_gate(rig->store);
    store_enter(rig->worker);
}

void rig_cut(struct rig *rig)
{
    close_gate(rig);
    store_cut(rig->store);
    open_gate(rig);
}

bool rig_publish(struct rig *rig, struct slice note)
{
    for (bool done = false; !done;)
        if (!store_flush(rig->store, &done, &rig->error))
            return false;
    return store_publish(rig->store, note, &rig->error);
}

bool rig_checkpoint(struct rig *rig, const char *note)
{
    rig_cut(rig);
    return rig_publish(rig, slice_of_text(note));
}

void rig_revert(struct rig *rig)
{
    close_gate(rig);
    assert_true(store_revert(rig->store, &rig->error));
    open_gate(rig);
}

void fill_randomly(uint8_t *bytes, size_t size, uint64_t seed)
{
    size_t at = 0;
    for (; at + sizeof seed <= size; at += sizeof seed) {
        uint64_t word = random_next(&seed);
        memcpy(bytes + at, &word, sizeof word);
    }
    for (; at < size; at++)
        bytes[at] = (uint8_t)random_next(&seed);
}

struct store_key numbered_key(uint8_t *room, uint64_t number)
{
    slice_copy(room, slice_of_text("key:"));
    for (size_t at = NUMBERED_KEY_SIZE; at-- > strlen("key:"); number /= 10)
        room[at] = (uint8_t)('0' + number % 10);
    return (struct store_key){0, slice_of(room, NUMBERED_KEY_SIZE)};
}

static struct buffer value_of(uint64_t number, size_t size, uint64_t version)
{
    struct buffer value = {0};
    fill_randomly(buffer_extend(&value, size), size, number << 20 ^ version);
    return value;
}

enum store_result rig_put(struct rig *rig, uint64_t number, size_t size, uint64_t version)
{
    uint8_t key[NUMBERED_KEY_SIZE];
    struct buffer value = value_of(number, size, version);
    enum store_result result = store_put(rig->worker, numbered_key(key, number),
                                         (struct item_info){0}, buffer_slice(&value));
    buffer_free(&value);
    return result;
}

enum store_result rig_delete(struct rig *rig, uint64_t number)
{
    uint8_t key[NUMBERED_KEY_SIZE];
    return store_delete(rig->worker, numbered_key(key, number));
}

enum store_result rig_get(struct rig *rig, uint64_t number, size_t size, uint64_t version)
{
    uint8_t key[NUMBERED_KEY_SIZE];
    struct item item;
    struct buffer expected = value_of(number, size, version);
    struct buffer value = {0};
    enum store_result result =
        store_get(rig->worker, numbered_key(key, number), &item, 0, SIZE_MAX, &value);
    assert_true(result != STORE_OK || slice_equal(buffer_slice(&value), buffer_slice(&expected)));
    buffer_free(&value);
    buffer_free(&expected);
    return result;
}

bool add_to_digest(void *context, struct store_key key, const struct item *item, struct slice value)
{
    uint64_t *digest = context;
    uint64_t numbers[] = {key.tree, item->info.type, item->info.expires_ms, item->size};
    *digest = checksum(slice_of(numbers, sizeof numbers), *digest);
    *digest = checksum(value, checksum(key.bytes, *digest));
    return true;
}

uint64_t rig_digest(struct rig *rig)
{
    uint64_t digest = 0;
    for (struct store_range range = {0}; range.tree < STORE_TREES; range.tree++)
        assert_int_equal(store_scan(rig->worker, &range, add_to_digest, &digest), STORE_OK);
    return digest;
}

uint64_t digest_of_snapshot(struct snapshot *snapshot)
{
    uint64_t digest = 0;
    struct error error;
    for (bool done = false; !done;)
        if (!snapshot_scan(snapshot, add_to_digest, &digest, &done, &error))
            fail_msg("%s", error.text);
    return digest;
}

struct store_statistics rig_statistics(struct rig *rig)
{
    struct store_statistics statistics;
    store_statistics(rig->store, &statistics);
    return statistics;
}

struct store_check rig_check(struct rig *rig)
{
    struct store_check check;
    if (!store_check(sim_disk_seam(rig->disk), &check, &rig->error))
        fail_msg("%s", rig->error.text);
    buffer_free(&check.note);
    return check;
}

struct buffer rig_export(struct rig *rig)
{
    struct buffer export = {0};
    struct snapshot *snapshot = snapshot_pin(rig->store);
    for (size_t limit = 1; export.size < snapshot_export_size(snapshot); limit += limit / 2 + 1)
        assert_true(snapshot_export(snapshot, limit, &export, &rig->error));
    assert_int_equal(export.size, snapshot_export_size(snapshot));
    snapshot_free(snapshot);
    return export;
}

bool rig_import(struct rig *rig, struct slice export)
{
    struct import *import = import_begin(sim_disk_seam(rig->disk), &rig->error);
    bool imported = import != NULL;
    for (size_t at = 0, step = 1; imported && at < export.size; at += step, step += step / 3 + 1)
        imported = import_write(import, slice_of(export.data + at, min_u64(step, export.size - at)),
                                &rig->error);
    imported = imported && import_finish(import, &rig->error);
    if (imported) {
        close_gate(rig);
        imported = import_install(import, rig->store, &rig->error);
        open_gate(rig);
    }
    import_free(import);
    return imported;
}
